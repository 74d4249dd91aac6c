CREATE SCHEMA private;
CREATE TABLE private.parts (part VARCHAR, market VARCHAR, digest VARCHAR);
CREATE TABLE private.slices (market VARCHAR, name VARCHAR, slice VARCHAR, digest UBIGINT);

-- Copies of what the store cannot derive again, from which a loss is restored.
CREATE TABLE private.marks (market VARCHAR, model VARCHAR, name VARCHAR, number BIGINT);
CREATE TABLE private.copies (market VARCHAR, name VARCHAR, content BLOB);

CREATE TABLE corporate_actions (
    market VARCHAR, date DATE, kind VARCHAR, factor DOUBLE, source VARCHAR
);

CREATE TABLE prices (
    market VARCHAR, date DATE, close DOUBLE, loss DOUBLE, high DOUBLE, low DOUBLE,
    adjustment DOUBLE, split DOUBLE, restated_by DOUBLE
);

CREATE TABLE forecasts (
    market VARCHAR, model VARCHAR, origin DATE, date DATE, measure VARCHAR, level DOUBLE,
    value DOUBLE, loss DOUBLE, hit BOOLEAN, status VARCHAR, reason VARCHAR
);

CREATE TABLE latest_forecasts AS FROM forecasts LIMIT 0;

CREATE TABLE fits (
    market VARCHAR, model VARCHAR, origin DATE, date DATE, status VARCHAR, reason VARCHAR,
    mean_loss DOUBLE, volatility DOUBLE, loss DOUBLE, pit DOUBLE, censored_score DOUBLE,
    loglik DOUBLE, parameters MAP(VARCHAR, DOUBLE), window_start DATE, fit_origin DATE,
    run_id BIGINT, price_revision BIGINT, details MAP(VARCHAR, DOUBLE), inputs VARCHAR
);

-- What the portfolio engine gave beside a forecast, in percent of the gross exposure.
CREATE TABLE private.explanations (
    market VARCHAR, model VARCHAR, origin DATE,
    figures STRUCT(
        kind VARCHAR, name VARCHAR, horizon BIGINT, measure VARCHAR, level DOUBLE, value DOUBLE,
        contribution DOUBLE, untraded DOUBLE, undiversified DOUBLE, borrowed DOUBLE
    )[],
    shares STRUCT(market VARCHAR, tail DOUBLE, share DOUBLE)[]
);

-- With these, `forecasts` and `fits` hold all of a stored row, so that a lost one can be restored.
CREATE TABLE private.fingerprints (
    market VARCHAR, model VARCHAR, origin DATE, fingerprint UBIGINT, outcome_fingerprint UBIGINT
);

CREATE VIEW parameters AS
SELECT market, model, origin, parameter, value,
    details['standard_error:' || parameter] AS standard_error,
    details['lower:' || parameter] AS lower, details['upper:' || parameter] AS upper
FROM (
    SELECT market, model, origin, details, unnest(map_keys(parameters)) AS parameter,
        unnest(map_values(parameters)) AS value
    FROM fits
);

CREATE VIEW diagnostics AS
SELECT market, model, origin, nullif(substr(suffix, 2), '')::DOUBLE AS level,
    details['acceptance' || suffix] AS acceptance, details['ess' || suffix] AS ess,
    details['r_hat' || suffix] AS r_hat
FROM (SELECT *, substr(key, 4) AS suffix FROM (SELECT *, unnest(map_keys(details)) AS key FROM fits))
WHERE key LIKE 'ess%';

CREATE VIEW regime_probabilities AS
SELECT market, model, origin, regime::INTEGER AS regime,
    details['filtered:' || regime] AS filtered, details['predicted:' || regime] AS predicted
FROM (SELECT *, unnest(['1', '2', '3']) AS regime FROM fits WHERE cardinality(details) > 0)
WHERE details['filtered:' || regime] IS NOT NULL;

CREATE VIEW model_weights AS
SELECT market, model, origin, substr(key, 8) AS member, details[key] AS weight,
    details['importance_ess:' || substr(key, 8)] AS importance_ess
FROM (SELECT *, unnest(map_keys(details)) AS key FROM fits)
WHERE key LIKE 'weight:%';

CREATE TABLE models (
    market VARCHAR, model VARCHAR, first_origin DATE, last_origin DATE, origins BIGINT,
    failed BIGINT, suspect BIGINT, settings VARCHAR
);

CREATE TABLE runs (
    run_id BIGINT, flow VARCHAR, started_at TIMESTAMPTZ, finished_at TIMESTAMPTZ, market VARCHAR,
    model VARCHAR, status VARCHAR, computed BIGINT, settled BIGINT, failed BIGINT,
    message VARCHAR, version VARCHAR, retired BIGINT, restated BIGINT
);
