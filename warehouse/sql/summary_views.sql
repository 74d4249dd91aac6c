CREATE VIEW leaderboard AS
SELECT market, model, measure, level, period, mean_score, rank,
    score, n, dropped, mcs_p_value, in_confidence_set, note
FROM scores
WHERE score = CASE measure
    WHEN 'var' THEN 'linear' WHEN 'es' THEN 'log' WHEN 'expectile' THEN 'quadratic'
END;

-- Gerlach, Chen and Chan (2011), Table 2.
CREATE VIEW market_statistics AS
SELECT market, period, count(*) AS n, avg(-loss) AS mean, var_samp(loss) AS variance,
    skewness(-loss) AS skewness, kurtosis(loss) AS excess_kurtosis,
    min(-loss) AS minimum, max(-loss) AS maximum
FROM prices JOIN periods USING (market)
WHERE date BETWEEN first_date AND last_date
GROUP BY market, period;

-- Lemos (2018), Table 3.
CREATE VIEW method_summary AS
WITH tested AS (
    SELECT market, model, measure, level, period,
        max(100 * hits / nullif(n, 0)) FILTER (measure = 'var') AS violation_percent,
        max(p_value) FILTER (test = 'cct_simple') AS cct_simple,
        max(p_value) FILTER (test = 'cct_general') AS cct_general
    FROM backtests
    WHERE test IN ('cct_simple', 'cct_general')
    GROUP BY market, model, measure, level, period
), scored AS (
    SELECT market, model, measure, level, period,
        max(mean_forecast) FILTER (score <> 'log') AS mean_forecast,
        max(mean_score / (1 - level)) FILTER (score <> 'log') AS scaled_score,
        max(rank) FILTER (score <> 'log') AS rank,
        max(mean_score / (1 - level)) FILTER (score = 'log') AS scaled_log_score,
        max(rank) FILTER (score = 'log') AS log_rank
    FROM scores
    GROUP BY market, model, measure, level, period
)
SELECT market, model, measure, level, period, mean_forecast, violation_percent, cct_simple,
    cct_general, scaled_score, rank, scaled_log_score, log_rank
FROM tested JOIN scored USING (market, model, measure, level, period);
