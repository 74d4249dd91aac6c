CREATE TABLE price_revisions (
    market VARCHAR, date DATE, close DOUBLE, revision BIGINT, source VARCHAR, stored_at TIMESTAMPTZ,
    file VARCHAR, high DOUBLE, low DOUBLE, adjustment DOUBLE, split DOUBLE, restated_by DOUBLE
);

CREATE TABLE data_quality (market VARCHAR, date DATE, kind VARCHAR, detail VARCHAR);

CREATE TABLE alerts (
    alert_id VARCHAR, raised_at TIMESTAMPTZ, kind VARCHAR, market VARCHAR, model VARCHAR,
    date DATE, message VARCHAR, delivered_at TIMESTAMPTZ, refusal VARCHAR, retracts VARCHAR,
    retracted_at TIMESTAMPTZ, acknowledged_at TIMESTAMPTZ, acknowledged_by VARCHAR, note VARCHAR,
    measure VARCHAR, limit_name VARCHAR
);

CREATE TABLE private.superseded (
    market VARCHAR, model VARCHAR, origin DATE, measure VARCHAR, level DOUBLE, value DOUBLE,
    status VARCHAR, run_id BIGINT, price_revision BIGINT, settings VARCHAR, superseded_by BIGINT
);

CREATE TABLE private.restatements (
    market VARCHAR, model VARCHAR, origin DATE, run_id BIGINT, superseded_by BIGINT, cause VARCHAR
);

-- The forecasts of an interrupted run were published by the next run to end.
CREATE VIEW forecast_history AS
WITH versions AS (
    SELECT market, model, origin, measure, level, value, forecasts.status, true AS is_current,
        run_id, price_revision, settings
    FROM forecasts JOIN fits USING (market, model, origin) JOIN models USING (market, model)
    UNION ALL BY NAME
    -- A forecast that was restored after a loss no longer shows which run replaced it.
    SELECT old.* EXCLUDE (superseded_by), false AS is_current, logged.cause,
        coalesce(logged.superseded_by, old.superseded_by) AS superseded_by
    FROM private.superseded AS old
    LEFT JOIN private.restatements AS logged USING (market, model, origin, run_id)
), ended AS (
    SELECT run_id, min(started_at) AS started_at, min(finished_at) AS finished_at,
        min(version) AS version
    FROM runs GROUP BY run_id
), dated AS (
    SELECT run_id, version, coalesce(finished_at, (
        SELECT min(later.finished_at) FROM ended AS later WHERE later.finished_at > own.started_at
    )) AS published_at
    FROM ended AS own
)
SELECT versions.* EXCLUDE (superseded_by, cause), made.published_at, made.version,
    replacing.published_at AS superseded_at, cause
FROM versions
LEFT JOIN dated AS made ON made.run_id = versions.run_id
LEFT JOIN dated AS replacing ON replacing.run_id = superseded_by;

-- The models of the settings, as the last run read them.
CREATE TABLE private.configured (model VARCHAR);

-- Among the configured models with an ES and a number at a market's newest origin: the ensemble, or
-- else the best by ES. Another model leads only where the market has none of those.
CREATE VIEW lead_models AS
SELECT market, model, last_origin AS origin
FROM models LEFT JOIN (
    SELECT market, model,
        arg_min(configured_rank, (measure <> 'es', -level)) AS configured_rank,
        arg_min(rank, (measure <> 'es', measure <> 'var', -level)) AS rank
    FROM scores
    WHERE period = 'all' AND (measure, score) IN (('es', 'log'), ('var', 'linear'), ('expectile', 'quadratic'))
    GROUP BY market, model
) USING (market, model) LEFT JOIN (
    SELECT market, model, count(value) = 0 AS has_failed, bool_or(measure = 'es') AS has_es
    FROM latest_forecasts GROUP BY market, model
) USING (market, model)
QUALIFY row_number() OVER (
    PARTITION BY market
    ORDER BY model IN (FROM private.configured) DESC, has_es DESC, last_origin DESC, has_failed,
        model <> 'ensemble', configured_rank NULLS LAST, rank NULLS LAST, model
) = 1;
