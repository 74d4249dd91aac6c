-- Alerts that rest on closes which were revised after the alert. The frame `reviewed` has the
-- revision that each market's alerts are known to agree with. An earlier release kept none, and
-- only then do the clocks decide. An alert `can_be_judged` unless its day still has a close and
-- its model has no forecast there.

WITH revised AS (
    SELECT market, date AS revised_day, stored_at, reviewed.revision IS NOT NULL AS is_counted
    FROM price_revisions JOIN reviewed USING (market)
    WHERE price_revisions.revision > coalesce(reviewed.revision, 0)
), doubtful AS (
    SELECT alerts.* FROM alerts SEMI JOIN revised
        ON alerts.market = revised.market AND revised_day <= date
        AND (is_counted OR stored_at > raised_at)
    WHERE kind IN ('var_breach', 'basel_zone', 'e_value', 'failed_fit') AND retracted_at IS NULL
        AND model IS NOT NULL
        -- The first release raised these by another rule, which today's cannot judge.
        AND NOT (kind = 'e_value' AND measure IS NULL)
), judged AS (
    SELECT *, (
        SELECT any_value(status) FROM fits WHERE market = doubtful.market AND model = doubtful.model
            AND doubtful.date = if(doubtful.kind = 'failed_fit', origin, date)
    ) AS fit
    FROM doubtful
)
SELECT alert_id, kind, market, model, date, measure, message, fit IS NOT NULL OR NOT EXISTS (
    FROM prices WHERE market = judged.market AND date = judged.date
) AS can_be_judged
FROM judged WHERE NOT (kind = 'failed_fit' AND fit IS NOT DISTINCT FROM 'failed')
ORDER BY date, market, model, kind
