CREATE VIEW multi_day_forecasts AS
WITH simulated AS (
    SELECT market, model, origin, split_part(key, ':', 2)::INTEGER AS horizon,
        split_part(key, ':', 3) AS measure, split_part(key, ':', 4)::DOUBLE AS level,
        details[key] AS value
    FROM (SELECT *, unnest(map_keys(details)) AS key FROM fits)
    WHERE key LIKE 'horizon:%'
), numbered AS (
    SELECT market, date, close * coalesce(product(adjustment) OVER days, 1) AS close,
        row_number() OVER days AS day
    FROM prices WINDOW days AS (PARTITION BY market ORDER BY date)
), realised AS (
    SELECT simulated.*, later.date, CASE
        -- Format 2 has no losses of held positions, so its index gives them.
        WHEN simulated.market IN (SELECT portfolio FROM portfolio_horizon_losses) THEN held.loss
        ELSE 100 * ln(today.close / later.close)
    END AS loss
    FROM simulated
    JOIN numbered AS today ON today.market = simulated.market AND today.date = simulated.origin
    LEFT JOIN numbered AS later
        ON later.market = today.market AND later.day = today.day + simulated.horizon
    LEFT JOIN portfolio_horizon_losses AS held ON held.portfolio = simulated.market
        AND held.origin = simulated.origin AND held.horizon = simulated.horizon
)
SELECT market, model, origin, realised.date, horizon, measure, level, realised.value,
    sqrt(horizon) * forecasts.value AS sqrt_time_value, realised.loss,
    CASE WHEN measure = 'var' THEN realised.loss > realised.value END AS hit
FROM realised JOIN forecasts USING (market, model, origin, measure, level);
