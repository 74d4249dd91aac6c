-- Each unbroken run of failed fits that began after the run $told, by its first origin, unless it
-- ended before the market's `since` in the frame `recent`.

WITH numbered AS (
    SELECT market, model, origin, status, reason, run_id,
        count(*) FILTER (status <> 'failed') OVER (PARTITION BY market, model ORDER BY origin) AS spell
    FROM fits SEMI JOIN (FROM models WHERE failed > 0) USING (market, model)
    ANTI JOIN private.hypothetical USING (market, origin)
)
SELECT market, model, min(origin) AS date, arg_max(reason, origin) AS reason
FROM numbered JOIN recent USING (market) WHERE status = 'failed'
GROUP BY market, model, spell, since
HAVING max(origin) >= since AND arg_min(run_id, origin) > $told
ORDER BY market, model, date
