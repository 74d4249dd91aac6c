CREATE TABLE portfolio_exposures (
    portfolio VARCHAR, date DATE, currency VARCHAR, gross DOUBLE, net DOUBLE, positions_date DATE
);

CREATE TABLE portfolio_positions (
    portfolio VARCHAR, date DATE, market VARCHAR, amount DOUBLE, fx VARCHAR
);

CREATE TABLE portfolio_stress (
    portfolio VARCHAR, origin DATE, measure VARCHAR, level DOUBLE, amount DOUBLE, first_date DATE,
    last_date DATE
);

CREATE TABLE portfolio_worst_days (
    portfolio VARCHAR, origin DATE, rank BIGINT, date DATE, loss DOUBLE
);

CREATE TABLE portfolio_horizon_losses (portfolio VARCHAR, origin DATE, horizon BIGINT, loss DOUBLE);

CREATE VIEW portfolio_risk AS
SELECT portfolio, model, origin, forecasts.date, measure, level, value * gross / 100 AS amount,
    loss * gross / 100 AS loss, currency, status, reason
FROM forecasts JOIN portfolio_exposures ON portfolio = market AND portfolio_exposures.date = origin;

-- The model mfhs explains whichever model leads: its shares and ratios scale to that one's amount.
-- The second release stored one share for all targets, and volatilities in place of the ratios.
CREATE VIEW risk_contributions AS
WITH keyed AS (
    SELECT market AS portfolio, origin, map_contains(details, 'untraded') AS has_one_share,
        unnest(map_keys(details)) AS key, unnest(map_values(details)) AS share
    FROM fits WHERE model = 'mfhs'
), shares AS (
    SELECT *, substr(key, strpos(key, ':') + 1) AS held, split_part(key, ':', 1) AS tail
    FROM keyed WHERE starts_with(key, 'share') AND share IS NOT NULL
)
SELECT portfolio, origin, held AS market, measure, level, share * amount AS amount, share
FROM portfolio_risk
SEMI JOIN (SELECT market AS portfolio, model FROM lead_models) USING (portfolio, model)
JOIN shares USING (portfolio, origin)
WHERE tail = if(measure <> 'es' OR level = 0.975 OR has_one_share, 'share', 'share@' || level);

CREATE VIEW portfolio_summary AS
WITH explained AS (
    SELECT portfolio_risk.*, ':' || measure || ':' || level AS target,
        coalesce(details['untraded' || target], details['untraded'] / nullif(volatility, 0)) AS untraded,
        coalesce(
            details['undiversified' || target], details['undiversified'] / nullif(volatility, 0)
        ) AS undiversified
    FROM portfolio_risk
    SEMI JOIN (SELECT market AS portfolio, model FROM lead_models) USING (portfolio, model)
    LEFT JOIN (
        SELECT market AS portfolio, origin, details, volatility FROM fits WHERE model = 'mfhs'
    ) USING (portfolio, origin)
)
SELECT portfolio, model, origin, measure, level, amount,
    amount - lag(amount) OVER (PARTITION BY portfolio, measure, level ORDER BY origin) AS change,
    amount * (1 - untraded) AS from_trades, amount * undiversified AS undiversified,
    amount * (undiversified - 1) AS diversification_benefit, currency
FROM explained;
