CREATE VIEW leaderboard AS
SELECT market, model, measure, level, period, mean_score, rank,
    score, n, dropped, mcs_p_value, in_confidence_set
FROM scores
WHERE score = CASE measure
    WHEN 'var' THEN 'linear' WHEN 'es' THEN 'log' WHEN 'expectile' THEN 'quadratic'
END;

CREATE VIEW basel AS
SELECT market, model, period, n, hits, grade AS zone,
    CASE WHEN n = 250 THEN [3.0, 3.4, 3.5, 3.65, 3.75, 3.85, 4.0][step]::DOUBLE END
        AS multiplier_1996,
    CASE WHEN n = 250 THEN [1.5, 1.7, 1.76, 1.83, 1.88, 1.92, 2.0][step]::DOUBLE END
        AS multiplier_2019
FROM (SELECT *, least(greatest(hits - 3, 1), 7) AS step FROM backtests)
WHERE test = 'basel' AND level = 0.99;

-- Gerlach, Chen and Chan (2011), Table 2.
CREATE VIEW market_statistics AS
SELECT market, period, count(*) AS n, avg(-loss) AS mean, var_samp(loss) AS variance,
    skewness(-loss) AS skewness, kurtosis(loss) AS excess_kurtosis,
    min(-loss) AS minimum, max(-loss) AS maximum
FROM prices JOIN periods USING (market)
WHERE date BETWEEN first_date AND last_date
GROUP BY market, period;

-- Table 3. Rounding lets ratios such as 0.8 and 1.2 tie, and the lower one then wins.
CREATE VIEW violations AS
SELECT *,
    rank() OVER (PARTITION BY market, level, period ORDER BY round(abs(ratio - 1), 9), ratio) AS rank
FROM (
    SELECT market, model, level, period, n, hits, hits / n AS rate,
        round(hits / n / (1 - level), 9) AS ratio, verdict AS uc_verdict
    FROM backtests
    WHERE test = 'uc' AND n > 0
);

-- Table 4.
CREATE VIEW violation_summary AS
SELECT model, level, period, count(*) AS markets, avg(ratio) AS mean_ratio,
    median(ratio) AS median_ratio,
    sum((ratio - 1) ** 2) / nullif(count(*) - 1, 0) AS squared_deviation,
    count(*) FILTER (rank = 1) AS first_places, count(*) FILTER (rank <= 3) AS top_three
FROM violations
GROUP BY model, level, period;

-- Table 5. Models with equal ratios share the mean of their ranks.
CREATE VIEW rank_summary AS
SELECT model, level, period, count(*) AS markets, avg(shared) AS mean_rank,
    median(shared) AS median_rank,
    sum((shared - 1) ** 2) / nullif(count(*) - 1, 0) AS squared_deviation,
    max(shared) - min(shared) AS rank_range
FROM (
    SELECT *, rank + (count(*) OVER (PARTITION BY market, level, period, rank) - 1) / 2 AS shared
    FROM violations
)
GROUP BY model, level, period;

-- Table 6.
CREATE VIEW rejection_counts AS
SELECT model, level, period, count(DISTINCT market) AS markets,
    count(*) FILTER (test = 'uc' AND verdict = 'reject') AS uc,
    count(*) FILTER (test = 'cc' AND verdict = 'reject') AS cc,
    count(*) FILTER (test = 'dq4' AND verdict = 'reject') AS dq4,
    count(DISTINCT market) FILTER (verdict = 'reject') AS any_test
FROM backtests
WHERE test IN ('uc', 'cc', 'dq4')
GROUP BY model, level, period;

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
