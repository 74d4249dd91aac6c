"""Giving a model and a position's name to each line that has no price series of its own."""

from collections.abc import Sequence
from datetime import date

from tailcast.tasks.funds.instruments import Converter, Instrument, Line, currency_of_closes
from tailcast.tasks.funds.models.bonds import bond_model
from tailcast.tasks.funds.models.forwards import forward_model
from tailcast.tasks.funds.models.model import Context, Model, UnmodelledError
from tailcast.tasks.funds.models.oddities import oddity_of
from tailcast.tasks.funds.models.options import option_model, underlying_of
from tailcast.tasks.funds.statements.kinds import own_name
from tailcast.tasks.reading.currencies import main_unit, pair_of


def _with_model(line: Line, held: Instrument, context: Context, converter: Converter) -> Instrument:
    markets = context.markets
    if held.kind == "forward" and held.position:
        return held._replace(model=forward_model(line, held, context))
    if held.position or held.kind not in ("bond", "option"):
        return held
    if oddity := oddity_of(held.kind, line.texts):
        raise UnmodelledError(f"{oddity}, which Tailcast has no model for.")
    currency = markets.section(own_name(line.names, line.kind)).currency or line.currency
    if held.kind == "bond":
        main = main_unit(currency)[0] if currency else context.currency
        model = bond_model(line, main, context)
    else:
        underlying = underlying_of(line, markets)
        pair, setting = pair_of(underlying), markets.section(underlying).currency
        if pair and line.currency == pair[0]:
            raise UnmodelledError(
                f"an option on {underlying} that is stated in {pair[0]}, which leaves the unit of "
                f"its price open. Give its currency, its price and its value in {pair[1]}."
            )
        quoted = currency_of_closes(line, setting, markets.quoted_in(underlying))
        currency = pair[1] if pair else quoted or currency
        model = option_model(line, underlying, context)
    return held._replace(model=model, currency=currency, rate=converter.rate(currency))


def _identity(held: Instrument, model: Model) -> object:
    return held.currency, held.series, model.series, *model.terms.items()


def with_models(
    distinct: Sequence[Line], found: Sequence[Instrument], context: Context, converter: Converter
) -> list[Instrument]:
    """Return the instruments with their models, or with the obstacle to one.

    The first to have a name keeps it, and another of that name has its terms added.
    """
    modelled = []
    for line, held in zip(distinct, found, strict=True):
        try:
            modelled.append(_with_model(line, held, context, converter))
        except UnmodelledError as error:
            modelled.append(held._replace(obstacle=str(error)))
    others = (each.position for each in modelled if each.position and not each.model)
    owners: dict[str, object] = dict.fromkeys([*others, *context.markets.names])
    owners |= dict.fromkeys(context.markets.curves.owners)
    for place, (line, held) in enumerate(zip(distinct, modelled, strict=True)):
        if model := held.model:
            name, identity = own_name(line.names, line.kind), _identity(held, model)
            terms = line.terms._replace(maturity=date.fromisoformat(str(model.instrument.maturity)))
            longer = f"{name} {terms}"
            choices = name, longer, f"{longer} {held.currency}", f"{longer} {place}"
            position = next(
                each for each in choices if owners.setdefault(each, identity) == identity
            )
            modelled[place] = held._replace(
                position=position, model=model._replace(names=line.names)
            )
    return modelled
