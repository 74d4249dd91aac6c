-- `incoming` holds the current stored rows of one market and model, with their outcomes.

CREATE OR REPLACE TEMPORARY VIEW incoming_forecasts AS
SELECT market, model, origin, date, measure, level, value, loss,
    CASE WHEN measure = 'var' THEN loss > value END AS hit,
    status, reason
FROM (
    SELECT market, model, origin, date, loss,
        unnest(measures) AS measure, unnest(levels) AS level, unnest("values") AS value,
        unnest(statuses) AS status, unnest(reasons) AS reason
    FROM incoming
);

INSERT INTO forecasts FROM incoming_forecasts;

INSERT INTO latest_forecasts
FROM incoming_forecasts WHERE origin = (SELECT max(origin) FROM incoming);

-- A fit takes the worst status among its measures and levels.
CREATE OR REPLACE TEMPORARY VIEW incoming_fits AS
SELECT market, model, origin, date, statuses[worst] AS status, reasons[worst] AS reason,
    mean_loss, volatility, loss, pit, censored_score, loglik,
    map(parameter_names, parameter_values) AS parameters, window_start, fit_origin, run_id,
    map(detail_names, detail_values) AS details
FROM (
    SELECT *,
        coalesce(list_position(statuses, 'failed'), list_position(statuses, 'suspect'), 1) AS worst
    FROM incoming
);

INSERT INTO fits FROM incoming_fits;

INSERT INTO models
SELECT market, model, min(origin), max(origin), count(*),
    count_if(status = 'failed'), count_if(status = 'suspect'),
    (SELECT settings FROM incoming LIMIT 1)
FROM incoming_fits
GROUP BY market, model;
