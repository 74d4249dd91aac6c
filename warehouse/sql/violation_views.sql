-- The tables of Gerlach, Chen and Chan (2011).

-- Table 3. Rounding lets ratios such as 0.8 and 1.2 tie, and the lower one then wins. Where the scores
-- have no counts, as in formats 1 to 3 until the next run, the model's own days stand in.
CREATE VIEW violations AS
WITH counted AS (
    SELECT market, model, level, period, own.n, own.hits, own.hits / own.n AS rate,
        round(own.hits / own.n / (1 - level), 9) AS ratio, verdict AS uc_verdict,
        CASE WHEN shared_hits IS NOT NULL THEN shared.n END AS shared_n, shared_hits,
        shared_hits / shared.n AS shared_rate, suspect, shared.note AS reason,
        CASE WHEN suspect IS NULL THEN ratio ELSE round(shared_rate / (1 - level), 9) END
            AS shared_ratio
    FROM backtests AS own
    LEFT JOIN (FROM scores WHERE score = 'linear') AS shared USING (market, model, level, period)
    WHERE test = 'uc' AND own.n > 0
)
SELECT market, model, level, period, n, hits, rate, ratio, uc_verdict,
    CASE WHEN shared_ratio IS NOT NULL THEN rank() OVER (
        PARTITION BY market, level, period
        ORDER BY round(abs(shared_ratio - 1), 9) NULLS LAST, shared_ratio
    ) END AS rank,
    shared_n, shared_hits, shared_rate, shared_ratio, suspect, reason
FROM counted;

-- Table 4.
CREATE VIEW violation_summary AS
SELECT model, level, period, count(*) AS markets, avg(shared_ratio) AS mean_ratio,
    median(shared_ratio) AS median_ratio,
    sum((shared_ratio - 1) ** 2) / nullif(count(*) - 1, 0) AS squared_deviation,
    count(*) FILTER (rank = 1) AS first_places, count(*) FILTER (rank <= 3) AS top_three
FROM violations
WHERE rank IS NOT NULL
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
    WHERE rank IS NOT NULL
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
WHERE test IN ('uc', 'cc', 'dq4') AND verdict <> 'not_testable'
GROUP BY model, level, period;
