-- `incoming` holds current stored rows, one for each model and origin, with their outcomes.

INSERT INTO forecasts
SELECT market, model, origin, date, measure, level, value, loss,
    CASE WHEN measure = 'var' THEN loss > value END AS hit,
    status, reason
FROM (
    SELECT market, model, origin, date, loss,
        unnest(measures) AS measure, unnest(levels) AS level, unnest("values") AS value,
        unnest(statuses) AS status, unnest(reasons) AS reason
    FROM incoming
);

-- A fit takes the worst status among its measures and levels.
INSERT INTO fits
SELECT market, model, origin, date, statuses[worst] AS status, reasons[worst] AS reason,
    mean_loss, volatility, loss, pit, censored_score, loglik,
    map(parameter_names, parameter_values) AS parameters, window_start, fit_origin, run_id,
    price_revision, map(detail_names, detail_values) AS details,
    -- Format 1 knew only closes. An imported forecast has no details, and its inputs are unknown.
    coalesce(inputs, CASE WHEN detail_names IS NOT NULL THEN 'close' END) AS inputs
FROM (
    SELECT *,
        coalesce(list_position(statuses, 'failed'), list_position(statuses, 'suspect'), 1) AS worst
    FROM incoming
);

INSERT INTO private.fingerprints
SELECT market, model, origin, fingerprint, outcome_fingerprint FROM incoming;

INSERT INTO private.explanations
SELECT market, model, origin, figures, shares FROM incoming WHERE figures IS NOT NULL;
