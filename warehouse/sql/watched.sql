-- The opening of alert_candidates and monitored_forecasts, which each go on from it.
-- The frame `watched` has a row (market, model, since) for each record to look at.

WITH top_levels AS (
    SELECT market, model, measure, max(level) AS level
    FROM latest_forecasts JOIN watched USING (market, model) GROUP BY market, model, measure
), borne AS (
    FROM forecasts ANTI JOIN private.hypothetical USING (market, origin)
),
