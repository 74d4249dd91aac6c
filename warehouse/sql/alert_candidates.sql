-- What deserves an alert as (kind, market, model, date, message). Those raised before are skipped.
-- It follows watched.sql.

year_counts AS (
    SELECT market, model, date, count(*) OVER year AS days,
        sum(coalesce(hit, true)::INTEGER) OVER year AS hits
    FROM borne JOIN watched USING (market, model)
    WHERE measure = 'var' AND level = 0.99 AND date > since - 600
    WINDOW year AS (PARTITION BY market, model ORDER BY date ROWS 249 PRECEDING)
), zones AS (
    SELECT *, lag(zone) OVER (PARTITION BY market, model ORDER BY date) AS before
    FROM (
        SELECT *, CASE WHEN hits >= 10 THEN 'red' WHEN hits >= 5 THEN 'amber' ELSE 'green' END AS zone
        FROM year_counts WHERE days = 250
    )
)
SELECT 'var_breach' AS kind, market, model, date,
    format(
        'The loss of {:.2f}%{} breached the {:g}% VaR of {:.2f}%.', private.shown(loss, gross, nav),
        if(nav IS NULL, '', ' of the NAV'), 100 * level, private.shown(value, gross, nav)
    ) || coalesce((
        SELECT ' The largest losses were in ' || string_agg(
            format('{} ({:,})', held, round(lost)::BIGINT), ', ' ORDER BY lost DESC, held
        ) || '.'
        FROM (
            SELECT own.market AS held, own.loss AS lost FROM position_losses AS own
            WHERE portfolio = borne.market AND own.date = borne.date AND own.loss > 0
            ORDER BY lost DESC, held LIMIT 3
        )
    ), '') AS message
FROM borne JOIN top_levels USING (market, model, measure, level) JOIN watched USING (market, model)
LEFT JOIN private.sizes USING (market, origin)
WHERE hit AND date >= since
UNION ALL
SELECT 'basel_zone', market, model, date,
    format('The Basel zone went from {} to {}, with {} breaches in 250 days.', before, zone, hits)
FROM zones JOIN watched USING (market, model) WHERE zone <> before AND date >= since
UNION ALL
SELECT 'extreme_close', market, NULL, date, format('Check the last close: {}.', detail)
FROM data_quality WHERE kind = 'extreme_close'
UNION ALL
SELECT 'calendar_end', market, NULL, date, format('Mind the holidays: {}.', detail)
FROM data_quality WHERE kind = 'calendar_end'
ORDER BY date, market, model, kind
