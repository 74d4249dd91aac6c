-- Alerts as (market, date, kind, text), newest first, with one row for models that share a message.
-- A failed task is shown once, and only while the last daily run still fails at it.

WITH still_failing AS (
    SELECT market, model, message FROM runs
    WHERE status = 'failed' AND run_id = (
        SELECT max(run_id) FROM runs WHERE flow IN ('daily', 'demo') AND finished_at IS NOT NULL
    )
), shown AS (
    SELECT market, date, kind, model, message FROM alerts WHERE kind <> 'failed_task'
    UNION ALL
    SELECT alerts.market, max(date), kind, alerts.model, still_failing.message
    FROM alerts JOIN still_failing
        ON alerts.market = still_failing.market
        AND alerts.model IS NOT DISTINCT FROM still_failing.model
    WHERE kind = 'failed_task' GROUP BY ALL
)
SELECT market, date, kind, concat_ws(': ', string_agg(model, ', ' ORDER BY model), message) AS text
FROM shown GROUP BY market, date, kind, message ORDER BY date DESC, text
