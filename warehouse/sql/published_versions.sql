-- Every version of the forecasts of $market and $model, with the columns of a stored row.
-- Rows were loaded in the order of their targets.
SELECT market, model, origin, run_id, price_revision, settings, true AS is_current, targets.* EXCLUDE (origin),
    window_start, fit_origin, mean_loss, volatility, loglik, pit, censored_score,
    CASE WHEN coalesce(pit, censored_score) IS NOT NULL THEN loss END AS judged_loss,
    map_keys(parameters) AS parameter_names, map_values(parameters) AS parameter_values,
    map_keys(details) AS detail_names, map_values(details) AS detail_values,
    -- The first release has no column of inputs.
    COLUMNS('^(inputs|reason)$')
FROM fits JOIN models USING (market, model) JOIN (
    SELECT origin, list(measure ORDER BY rowid) AS measures, list(level ORDER BY rowid) AS levels,
        list(value ORDER BY rowid) AS "values", list(status ORDER BY rowid) AS statuses,
        list(reason ORDER BY rowid) AS reasons
    FROM forecasts WHERE market = $market AND model = $model GROUP BY origin
) AS targets USING (origin)
WHERE market = $market AND model = $model
UNION ALL BY NAME
SELECT market, model, origin, run_id, price_revision, settings, false AS is_current,
    list(measure ORDER BY rowid) AS measures, list(level ORDER BY rowid) AS levels,
    list(value ORDER BY rowid) AS "values", list(status ORDER BY rowid) AS statuses,
    list(NULL::VARCHAR) AS reasons
FROM private.superseded WHERE market = $market AND model = $model
GROUP BY market, model, origin, run_id, price_revision, settings
