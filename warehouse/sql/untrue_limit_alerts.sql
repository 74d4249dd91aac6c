-- The limit alerts of the frame `standing` that were never true. An alert under a limit that has
-- since been changed on the same day was true when it was raised, and an unknown day shows nothing.

SELECT alert_id, kind, market, model, date, measure, message, limit_name
FROM standing
LEFT JOIN portfolio_limits ON (portfolio, name, origin) = (market, limit_name, date)
WHERE (
    contains(message, '(' || description || ')') AND state <> 'unknown'
    AND (state = 'over') <> (kind = 'limit_crossed')
) OR (
    market IN (SELECT market FROM prices)
    AND NOT EXISTS (FROM prices WHERE prices.market = standing.market AND prices.date = standing.date)
)
ORDER BY date, market, limit_name
