-- The tables of Gerlach, Chen and Chan (2011).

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
