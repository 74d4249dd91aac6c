-- Open alerts as (market, date, kind, text, ids), newest first. Models that share a message share
-- a row. An alert closes when it is retracted or acknowledged, and otherwise:
--   a failed task, once the last daily run no longer fails at it;
--   a stale feed, an extreme close or an ending calendar, with its finding;
--   a limit's, with the next change of that limit, or as any other;
--   any other, once the market's last close is $days days later. A failed fit also stays while it
--   goes on, and an alarm of the watch for $days days after it was raised, however late that was.

WITH last_failures AS (
    SELECT market, model, rtrim(regexp_replace(message, '[0-9]+', '#', 'g'), '.') AS cause FROM runs
    WHERE status = 'failed' AND failed = 0 AND run_id = (
        SELECT max(run_id) FROM runs WHERE flow IN ('daily', 'demo') AND finished_at IS NOT NULL
    )
), last_closes AS (
    SELECT market, max(date) AS last_close FROM prices GROUP BY market
), last_fits AS (
    SELECT market, model, max(origin) FILTER (status <> 'failed') AS last_sound
    FROM fits SEMI JOIN (FROM latest_forecasts WHERE status = 'failed') USING (market, model)
    GROUP BY market, model
), standing AS (
    SELECT alerts.* FROM alerts JOIN last_closes USING (market)
    WHERE kind NOT IN ('failed_task', 'stale_feed', 'calendar_end', 'extreme_close', 'retraction')
        AND (
            date > last_close - $days::INTEGER
            OR kind = 'e_value' AND raised_at > now() - to_days($days::INTEGER)
            OR kind = 'failed_fit' AND EXISTS (
                FROM last_fits WHERE market = alerts.market AND coalesce(model = alerts.model, true)
                    AND coalesce(last_sound < alerts.date, true)
            )
        )
        AND retracted_at IS NULL
    QUALIFY limit_name IS NULL
        OR row_number() OVER (PARTITION BY market, limit_name ORDER BY date DESC, raised_at DESC) = 1
    UNION ALL
    (
        FROM alerts SEMI JOIN (
            SELECT market, date, replace(kind, 'stale_input', 'stale_feed') AS kind FROM data_quality
        ) USING (market, date, kind)
        QUALIFY row_number() OVER (PARTITION BY market, date, kind ORDER BY raised_at DESC) = 1
    )
    UNION ALL
    (
        SELECT alerts.* FROM alerts JOIN last_failures
            ON alerts.market = last_failures.market
            AND (alerts.model IS NULL OR alerts.model = last_failures.model)
            AND starts_with(regexp_replace(message, '[0-9]+', '#', 'g'), cause)
        WHERE kind = 'failed_task'
        QUALIFY row_number() OVER (PARTITION BY alerts.market, cause ORDER BY raised_at DESC) = 1
    )
)
SELECT market, date, kind, concat_ws(': ', string_agg(model, ', ' ORDER BY model), message)
        || if(bool_or(corrected_at > raised_at), ' That close has been corrected since.', '') AS text,
    list(alert_id ORDER BY alert_id) AS ids
FROM standing LEFT JOIN (
    SELECT market, date, 'var_breach' AS kind, max(stored_at) AS corrected_at FROM price_revisions
    SEMI JOIN (FROM standing WHERE kind = 'var_breach') USING (market, date) GROUP BY market, date
) USING (market, date, kind)
WHERE retracted_at IS NULL AND acknowledged_at IS NULL
GROUP BY market, date, kind, message ORDER BY date DESC, text
