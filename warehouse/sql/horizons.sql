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
), traded AS (
    -- Format 2 has no losses of held positions, so its index gives them.
    SELECT DISTINCT portfolio FROM portfolio_horizon_losses
)
SELECT simulated.market, simulated.model, simulated.origin, later.date, simulated.horizon,
    simulated.measure, simulated.level, simulated.value,
    sqrt(simulated.horizon) * forecasts.value AS sqrt_time_value,
    if(simulated.market IN (FROM traded), held.loss, 100 * ln(today.close / later.close)) AS loss,
    CASE WHEN simulated.measure = 'var' THEN
        if(simulated.market IN (FROM traded), held.loss, 100 * ln(today.close / later.close))
        > simulated.value
    END AS hit
FROM simulated
JOIN forecasts USING (market, model, origin, measure, level)
JOIN numbered AS today ON today.market = simulated.market AND today.date = simulated.origin
LEFT JOIN numbered AS later
    ON later.market = today.market AND later.day = today.day + simulated.horizon
LEFT JOIN portfolio_horizon_losses AS held
    ON (held.portfolio, held.origin, held.horizon) = (today.market, today.date, simulated.horizon);
