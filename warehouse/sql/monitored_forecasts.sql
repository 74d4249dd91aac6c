-- The whole record of each watched model's VaR and ES, at the highest level of each, by date.
-- It follows watched.sql.

own AS (
    SELECT market, model, measure, level, date, loss, value
    FROM borne JOIN watched USING (market, model) WHERE isfinite(value) AND loss IS NOT NULL
)
SELECT market, model, measure, level, date, loss, value, var, date >= since AS is_recent
FROM own
JOIN top_levels USING (market, model, measure, level)
JOIN watched USING (market, model)
JOIN (SELECT market, model, level, date, value AS var FROM own WHERE measure = 'var')
    USING (market, model, level, date)
WHERE measure <> 'expectile'
ORDER BY market, model, measure DESC, date
