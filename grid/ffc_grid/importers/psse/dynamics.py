"""Gives a RAW file's generators and loads the dynamics that its DYR file has for them, and no others.

Every record ends up in the import's table. One that may bear on the frequency and is not in the case is "not read".
"""

from collections.abc import Collection

from ffc_grid.importers.draft import GUESSED_GOVERNOR, GUESSED_INERTIA, NO_GOVERNOR, Draft
from ffc_grid.importers.psse.dyr import Model
from ffc_grid.importers.psse.generator import FIXED, NOT_KNOWN, Generator, hold_base_load
from ffc_grid.importers.psse.load_models import LOAD_MODELS, add_load_models
from ffc_grid.importers.psse.load_relays import LOAD_RELAYS, add_load_relays
from ffc_grid.importers.psse.models import TRANSLATIONS, require_whole, role_of
from ffc_grid.importers.psse.network import Units

Generators = dict[tuple[int, str], Generator]
_OF_NO_GENERATOR = {
    "load": "no such model or relay of a load here",
    "protection": "no generator trips on frequency here",
}


def _join_shafts(model: Model, first: Generator, units: Units, generators: Generators) -> None:
    """A cross-compound unit's one record governs both its machines, per unit on the sum of their ratings."""
    if not (values := model.values(TRANSLATIONS[model.kind].names))["JBUS"]:
        return
    key = int(abs(values["JBUS"])), model.words[1]
    if key not in units:
        first.note(model.name, "not read", "the RAW file has no generator for its second shaft")
    elif second := generators.get(key):
        rating_mw = max(values.get("Trate", 0.0), 0.0) or sum(own.unit.source.rating_mva for own in (first, second))
        first.shaft, second.shaft = ({"SHAFT": shaft, "Trate": rating_mw} for shaft in (1, 2))
        second.models.append(model)


def _hand_out(draft: Draft, model: Model, units: Units, generators: Generators) -> None:
    """To its generator, if it has one in service."""
    role, place = role_of(model), model.record.place
    if role in _OF_NO_GENERATOR:
        draft.note(model.name, "not read", _OF_NO_GENERATOR[role], place)
    elif model.unit in generators:
        generators[model.unit].models.append(model)
        if model.kind in TRANSLATIONS and TRANSLATIONS[model.kind].names.startswith("JBUS"):
            _join_shafts(model, generators[model.unit], units, generators)
    elif model.unit in units:
        draft.note(model.name, "ignored", "its generator is out of service", place)
    elif role == "voltage":
        draft.note(model.name, "ignored", "it acts on voltage, and not on frequency", place)
    else:
        draft.note(
            model.name, "not read", NOT_KNOWN if role == "unknown" else "the RAW file has no such generator", place
        )


def _note_load_model(draft: Draft) -> None:
    if draft.is_load_model_guessed:
        draft.note("load of constant power", "guessed", "answers as a current, and its Mvar as an impedance", "all")


def add_dynamics(draft: Draft, units: Units, models: list[Model], converter_buses: Collection[int] = ()) -> None:
    """Converters will replace the generators at `converter_buses`, so nothing of those is "not read"."""
    generators = {key: Generator(draft, unit, key[0] in converter_buses) for key, unit in units.items() if unit}
    of_loads, relays = list[Model](), list[Model]()
    for model in models:
        if model.is_after_slash:
            how = "it follows another record's / on the same line, which makes it a comment"
            draft.note(model.name, "not read", how, model.record.place)
            continue
        require_whole(model)
        if model.name in LOAD_MODELS | LOAD_RELAYS:
            (of_loads if model.name in LOAD_MODELS else relays).append(model)
        else:
            _hand_out(draft, model, units, generators)
    for generator in generators.values():
        generator.make()
    if not any(source.machine for source in draft.sources):
        known = ", ".join(name for name, own in TRANSLATIONS.items() if own.role == "machine")
        raise models[0].record.error(f"from here on, no generator in service in {draft.path} has one of {known}")
    add_load_models(draft, of_loads)
    add_load_relays(draft, relays, converter_buses)
    _note_load_model(draft)


def guess_dynamics(draft: Draft, units: Units) -> None:
    for unit in filter(None, units.values()):
        source = unit.source
        if unit.is_renewable:
            draft.note("wind or solar", "approximated", FIXED, source.name)
        elif source.power.real > 0 or source.is_reference:
            draft.note("generator", "guessed", "its inertia and governor; give --dyr for the true ones", source.name)
            source.machine = GUESSED_INERTIA | GUESSED_GOVERNOR
            hold_base_load(draft, unit)
        else:
            draft.note("generator that gives no MW", "guessed", "its inertia; it gets no governor", source.name)
            source.machine = GUESSED_INERTIA | NO_GOVERNOR
        source.guessed = (*GUESSED_INERTIA, *GUESSED_GOVERNOR)
    _note_load_model(draft)
