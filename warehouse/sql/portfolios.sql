CREATE TABLE portfolio_exposures (
    portfolio VARCHAR, date DATE, currency VARCHAR, gross DOUBLE, net DOUBLE, positions_date DATE,
    nav DOUBLE, is_hypothetical BOOLEAN
);

CREATE TABLE holdings_history (
    portfolio VARCHAR, date DATE, file VARCHAR, line BIGINT, name VARCHAR, market VARCHAR,
    kind VARCHAR, account VARCHAR, sub_book VARCHAR, currency VARCHAR, quantity DOUBLE,
    multiplier DOUBLE, price DOUBLE, value DOUBLE, weight DOUBLE, amount DOUBLE, revision BIGINT,
    is_current BOOLEAN
);

CREATE VIEW portfolio_holdings AS
SELECT * EXCLUDE (revision, is_current) FROM holdings_history WHERE is_current;

CREATE TABLE portfolio_files (portfolio VARCHAR, date DATE, file VARCHAR, account VARCHAR);

CREATE VIEW private.hypothetical AS
SELECT portfolio AS market, date AS origin FROM portfolio_exposures WHERE is_hypothetical;

-- A market's losses are stored as log returns, and people are shown simple ones.
CREATE MACRO private.simple_loss(loss) AS 100 * (1 - exp(-loss / 100));

-- What people are shown of a loss in percent. A portfolio's is in percent of any NAV.
CREATE MACRO private.shown(loss, gross, nav) AS
CASE WHEN gross IS NULL THEN private.simple_loss(loss) ELSE loss * coalesce(gross / nav, 1) END;

CREATE VIEW private.sizes AS
SELECT portfolio AS market, date AS origin, gross, nav FROM portfolio_exposures;

CREATE VIEW basel AS
SELECT market, model, period, n, hits, grade AS zone,
    CASE WHEN n = 250 AND zone IS NOT NULL THEN [3.0, 3.4, 3.5, 3.65, 3.75, 3.85, 4.0][step]::DOUBLE END
        AS multiplier_1996,
    CASE WHEN n = 250 AND zone IS NOT NULL THEN [1.5, 1.7, 1.76, 1.83, 1.88, 1.92, 2.0][step]::DOUBLE END
        AS multiplier_2019,
    CASE WHEN zone IS NULL THEN note END AS reason
FROM (SELECT *, least(greatest(hits - 3, 1), 7) AS step FROM backtests)
ANTI JOIN (
    SELECT market, period FROM periods
    JOIN (
        SELECT portfolio AS market, max(date) AS last_origin FROM portfolio_exposures
        WHERE is_hypothetical GROUP BY 1
    ) USING (market)
    WHERE first_date <= (SELECT min(date) FROM prices WHERE market = periods.market AND date > last_origin)
) USING (market, period)
WHERE test = 'basel' AND level = 0.99;

CREATE TABLE portfolio_positions (
    portfolio VARCHAR, date DATE, market VARCHAR, amount DOUBLE, fx VARCHAR
);

CREATE TABLE portfolio_stress (
    portfolio VARCHAR, origin DATE, measure VARCHAR, level DOUBLE, amount DOUBLE, first_date DATE,
    last_date DATE, status VARCHAR, reason VARCHAR
);

CREATE TABLE portfolio_worst_days (
    portfolio VARCHAR, origin DATE, rank BIGINT, date DATE, loss DOUBLE, status VARCHAR,
    reason VARCHAR
);

CREATE TABLE portfolio_horizon_losses (portfolio VARCHAR, origin DATE, horizon BIGINT, loss DOUBLE);

CREATE VIEW portfolio_risk AS
SELECT portfolio, model, origin, forecasts.date, measure, level, value * gross / 100 AS amount,
    loss * gross / 100 AS loss, currency, status, reason,
    value * gross / 100 / nav AS share_of_nav, is_hypothetical
FROM forecasts JOIN portfolio_exposures ON portfolio = market AND portfolio_exposures.date = origin;

-- The model mfhs explains whichever model leads: its shares and ratios scale to that one's amount.
CREATE VIEW risk_contributions AS
SELECT portfolio, origin, held.market, measure, level, share * amount AS amount, share
FROM portfolio_risk
SEMI JOIN (SELECT market AS portfolio, model FROM lead_models) USING (portfolio, model)
JOIN (
    SELECT market AS portfolio, origin, unnest(shares, max_depth := 2)
    FROM private.explanations WHERE model = 'mfhs'
) AS held USING (portfolio, origin)
WHERE tail = CASE measure WHEN 'es' THEN level ELSE 0.975 END AND share IS NOT NULL;

CREATE VIEW portfolio_summary AS
WITH ratios AS (
    SELECT portfolio, origin, measure, level, untraded / nullif(value, 0) AS untraded,
        undiversified / nullif(value, 0) AS apart
    FROM (
        SELECT market AS portfolio, origin, unnest(figures, max_depth := 2)
        FROM private.explanations WHERE model = 'mfhs'
    )
    WHERE kind = 'portfolio' AND horizon = 1
)
SELECT portfolio, model, origin, measure, level, amount,
    amount - lag(amount) OVER (PARTITION BY portfolio, measure, level ORDER BY origin) AS change,
    amount * (1 - untraded) AS from_trades, amount * apart AS undiversified,
    amount * (apart - 1) AS diversification_benefit, currency, share_of_nav
FROM portfolio_risk
SEMI JOIN (SELECT market AS portfolio, model FROM lead_models) USING (portfolio, model)
LEFT JOIN ratios USING (portfolio, origin, measure, level);

CREATE TABLE private.published (
    portfolio VARCHAR, origin DATE, kind VARCHAR, name VARCHAR, horizon BIGINT, measure VARCHAR,
    level DOUBLE, amount DOUBLE, status VARCHAR, run_id BIGINT, published_at TIMESTAMPTZ,
    description VARCHAR, terms VARCHAR, basis VARCHAR, revision BIGINT
);

CREATE VIEW portfolio_history AS
SELECT * EXCLUDE (description, terms, basis, revision),
    revision = max(revision) OVER (PARTITION BY portfolio, origin) AS is_current
FROM private.published QUALIFY kind IS NOT NULL;

CREATE TABLE position_losses (
    portfolio VARCHAR, date DATE, market VARCHAR, loss DOUBLE, from_currency DOUBLE,
    modelled_loss DOUBLE
);

CREATE TABLE portfolio_sensitivities (
    portfolio VARCHAR, origin DATE, market VARCHAR, factor VARCHAR, amount DOUBLE
);

CREATE TABLE yields (curve VARCHAR, date DATE, tenor DOUBLE, value DOUBLE);

CREATE TABLE yield_revisions (
    curve VARCHAR, date DATE, tenor DOUBLE, value DOUBLE, revision BIGINT, source VARCHAR,
    stored_at TIMESTAMPTZ
);

CREATE TABLE portfolio_scenarios (
    portfolio VARCHAR, origin DATE, scenario VARCHAR, market VARCHAR, loss DOUBLE, stand_in VARCHAR,
    description VARCHAR, status VARCHAR, reason VARCHAR
);

CREATE TABLE multi_day_portfolio_risk (
    portfolio VARCHAR, origin DATE, horizon BIGINT, measure VARCHAR, level DOUBLE, amount DOUBLE,
    share_of_nav DOUBLE, loss DOUBLE, sqrt_time_amount DOUBLE, status VARCHAR, reason VARCHAR
);

CREATE TABLE sub_book_risk (
    portfolio VARCHAR, origin DATE, sub_book VARCHAR, horizon BIGINT, measure VARCHAR, level DOUBLE,
    amount DOUBLE, share_of_nav DOUBLE, contribution DOUBLE, gross DOUBLE, net DOUBLE,
    status VARCHAR, reason VARCHAR
);

CREATE TABLE relative_risk (
    portfolio VARCHAR, origin DATE, horizon BIGINT, measure VARCHAR, level DOUBLE, amount DOUBLE,
    benchmark_amount DOUBLE, ratio DOUBLE, difference_amount DOUBLE, status VARCHAR, reason VARCHAR
);

CREATE TABLE portfolio_limits (
    portfolio VARCHAR, origin DATE, name VARCHAR, figure DOUBLE, allowed DOUBLE, used DOUBLE,
    state VARCHAR, days_over BIGINT, days_over_in_250 BIGINT, description VARCHAR, reason VARCHAR,
    is_hypothetical BOOLEAN
);

-- As under the Basel rules, a day without a VaR counts as a breach.
CREATE VIEW portfolio_breaches AS
SELECT portfolio, date, level, count(*) OVER year AS days,
    count(*) FILTER (coalesce(loss > amount, true)) OVER year AS breaches,
    count(*) FILTER (amount IS NULL) OVER year AS days_without_forecast
FROM portfolio_risk
SEMI JOIN (SELECT market AS portfolio, model FROM lead_models) USING (portfolio, model)
WHERE measure = 'var' AND date IS NOT NULL AND NOT is_hypothetical
WINDOW year AS (PARTITION BY portfolio, level ORDER BY date ROWS 249 PRECEDING);
