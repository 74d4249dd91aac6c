-- Formats 2 and 3 kept what explains a portfolio's forecast among its details, under keys of text.
-- Format 2 has one share for all tails, and volatilities where format 3 has ratios.

INSERT INTO private.explanations
WITH earlier AS (
    SELECT *, map(detail_names, detail_values) AS details FROM incoming
    WHERE figures IS NULL AND model = 'mfhs' AND detail_names IS NOT NULL
), targets AS (
    SELECT market, model, origin, details, nullif(volatility, 0) AS volatility,
        unnest(measures) AS measure, unnest(levels) AS level, unnest("values") AS value
    FROM earlier
), figures AS (
    SELECT market, model, origin, list({
        kind: 'portfolio', name: '', horizon: 1, measure: measure, level: level, value: value,
        contribution: NULL,
        untraded: value * coalesce(
            details[concat_ws(':', 'untraded', measure, level)], details['untraded'] / volatility
        ),
        undiversified: value * coalesce(
            details[concat_ws(':', 'undiversified', measure, level)],
            details['undiversified'] / volatility
        ),
        borrowed: NULL
    }) AS figures
    FROM targets GROUP BY ALL
), tails AS (
    SELECT DISTINCT market, model, origin, if(measure = 'es', level, 0.975) AS tail,
        if(tail = 0.975 OR map_contains(details, 'untraded'), 'share', 'share@' || tail) AS prefix
    FROM targets
), shares AS (
    SELECT market, model, origin,
        list({market: substr(key, strpos(key, ':') + 1), tail: tail, share: share}) AS shares
    FROM (
        SELECT market, model, origin, unnest(detail_names) AS key, unnest(detail_values) AS share
        FROM earlier
    ) JOIN tails USING (market, model, origin)
    WHERE split_part(key, ':', 1) = prefix AND share IS NOT NULL GROUP BY ALL
)
FROM figures LEFT JOIN shares USING (market, model, origin);
