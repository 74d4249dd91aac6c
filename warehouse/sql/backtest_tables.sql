CREATE TABLE periods (
    market VARCHAR, period VARCHAR, first_date DATE, last_date DATE, n BIGINT, is_current BOOLEAN
);

CREATE TABLE backtests (
    market VARCHAR, model VARCHAR, measure VARCHAR, level DOUBLE, period VARCHAR, family VARCHAR,
    test VARCHAR, n BIGINT, statistic DOUBLE, p_value DOUBLE, p_value_asymptotic DOUBLE,
    log_bayes_factor DOUBLE, verdict VARCHAR, note VARCHAR, hits BIGINT, grade VARCHAR,
    critical_value DOUBLE
);

CREATE TABLE scores (
    market VARCHAR, model VARCHAR, measure VARCHAR, level DOUBLE, period VARCHAR, score VARCHAR,
    n BIGINT, dropped BIGINT, mean_forecast DOUBLE, mean_score DOUBLE, rank BIGINT,
    mcs_p_value DOUBLE, in_confidence_set BOOLEAN, note VARCHAR, shared_hits BIGINT, suspect BIGINT,
    configured_rank BIGINT
);

CREATE TABLE comparisons (
    market VARCHAR, model VARCHAR, benchmark VARCHAR, measure VARCHAR, level DOUBLE,
    period VARCHAR, score VARCHAR, n BIGINT, mean_difference DOUBLE, statistic DOUBLE,
    p_value_better DOUBLE, p_value_worse DOUBLE, light VARCHAR
);

CREATE TABLE murphy (
    market VARCHAR, model VARCHAR, measure VARCHAR, level DOUBLE, period VARCHAR,
    threshold DOUBLE, mean_score DOUBLE
);

CREATE TABLE e_values (
    market VARCHAR, model VARCHAR, measure VARCHAR, level DOUBLE, date DATE, log_e_value DOUBLE
);

CREATE TABLE multi_day_backtests AS
SELECT *, NULL::INTEGER AS horizon, NULL::VARCHAR AS method FROM backtests LIMIT 0;
