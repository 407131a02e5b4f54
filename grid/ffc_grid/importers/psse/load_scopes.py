"""Which loads a DYR record is for.

The last two letters of its name say whether its first field is a bus, an owner, a zone or an area, or whether it is for
all. Its identifier is a load's, or * for any. Where several records of a kind name one load, the narrowest holds.
"""

from collections import defaultdict
from collections.abc import Iterable

from ffc_grid.importers.draft import Draft, NamedLoad
from ffc_grid.importers.psse.dyr import Model

_SCOPES = "BL", "OW", "ZN", "AR", "AL"
_ANY = "*", "#"


def family(*stems: str) -> set[str]:
    return {stem + scope for stem in stems for scope in _SCOPES}


def is_for_every_load(model: Model) -> bool:
    return model.kind.endswith("AL") and model.record.text(2) in _ANY


def is_for_one_bus(model: Model) -> bool:
    return model.kind.endswith("BL")


def loads_name(model: Model) -> str:
    """For the import's table."""
    words = {"BL": "", "OW": "owner ", "ZN": "zone ", "AR": "area "}.get(model.kind[-2:])
    where, id = "all" if words is None else words + model.record.text(0), model.record.text(2, "1")
    return where if id in _ANY else f"{where} {id!r}"


def assigned(draft: Draft, models: Iterable[Model]) -> list[tuple[NamedLoad, list[Model]]]:
    """Each load in service that has any of these records, with those that hold. A record that finds none is noted."""
    in_scope: dict[tuple[str, float], list[int]] = defaultdict(list)
    for number, load in enumerate(draft.named_loads):
        for key in zip(_SCOPES, (load.bus, load.owner, load.zone, load.area, 0)):
            in_scope[key].append(number)
    holding: dict[int, list[Model]] = {}
    for model in sorted(models, key=lambda model: _SCOPES.index(model.kind[-2:])):
        scope, id = model.kind[-2:], model.record.text(2, "1")
        candidates = in_scope[scope, 0 if scope == "AL" else model.record.number(0)]
        named = [number for number in candidates if id in (*_ANY, draft.named_loads[number].id)]
        in_service = [number for number in named if draft.named_loads[number].parts]
        if not named:
            draft.note(model.name, "not read", "the RAW file has no such load", model.record.place)
        elif not in_service:
            draft.note(model.name, "ignored", "its load is out of service, or 0", loads_name(model))
        for number in in_service:
            if not (own := holding.setdefault(number, [])) or own[0].kind.endswith(scope):
                own.append(model)
    return [(draft.named_loads[number], holding[number]) for number in sorted(holding)]
