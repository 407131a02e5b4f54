"""One generator of a RAW file with its DYR records, which becomes a machine or else fixed power."""

from dataclasses import dataclass, field

from ffc_base import schema
from ffc_grid.equipment import Machine
from ffc_grid.importers.draft import NO_GOVERNOR, Draft, Verdict
from ffc_grid.importers.psse.dyr import Model
from ffc_grid.importers.psse.inverters import answers_frequency, converter_keys
from ffc_grid.importers.psse.models import TRANSLATIONS, role_of
from ffc_grid.importers.psse.network import Unit
from ffc_grid.translation import Part, Role, Values

FIXED = "keeps its MW and Mvar, with no inertia or support"
NOT_KNOWN = "no such model here, and it may bear on the frequency"
_REACTANCES = ("xd", "xq", "xd1", "xq1", "xd2", "xl")
_BLOCKED: dict[float, tuple[str, ...]] = {1: ("up",), 2: ("up", "down"), 3: ("down",)}
_TYPICAL_EXCITER = Part({"exciter": "sexs"}, suits_stabiliser=False)
_ANY_MACHINE = {"bus": 1, "rating_mva": 1, "inertia_s": 1}


def hold_base_load(draft: Draft, unit: Unit) -> None:
    machine, blocked = unit.source.machine, _BLOCKED.get(unit.base_load, ())
    if machine and blocked and machine.get("governor") != "none":
        machine |= {f"reserve_{way}_mw": 0.0 for way in blocked}
        draft.note("base load flag", "taken", f"no reserve {' or '.join(blocked)}", unit.source.name)


@dataclass
class Generator:
    draft: Draft
    unit: Unit
    is_replaced: bool  # by a converter, so that nothing of it can be missing from the case
    models: list[Model] = field(default_factory=list)
    # What a cross-compound unit's governor needs to know beyond its record.
    shaft: Values = field(default_factory=dict)
    _parts: dict[Role, Part] = field(default_factory=dict)

    def note(self, what: str, verdict: Verdict, how: str) -> None:
        if verdict == "not read" and self.is_replaced:
            verdict, how = "ignored", "a converter takes its generator's place"
        self.draft.note(what, verdict, how, self.unit.source.name)

    def _of_role(self, role: str) -> list[Model]:
        return [model for model in self.models if role_of(model) == role]

    def _translated(self, model: Model) -> Part:
        """A part with no keys gives the machine nothing."""
        translation, source = TRANSLATIONS[model.kind], self.unit.source
        values = model.values(translation.names) | self.shaft
        values |= {"IBUS": source.bus, "MBASE": source.rating_mva, "ZX": self.unit.impedance.imag}
        values["HZ"] = self.draft.nominal_hz or 60
        for key in (key for key in translation.positive if values[key] < 1e-9):
            if translation.role != "machine" and values[key] == 0:
                words = f"its {key} is 0, so the machine gets no {translation.role}"
                return Part({}, unread=words) if translation.role == "governor" else Part({}, words)
            infinite = "; an infinite bus leaves no frequency to control" * (key == "H" and not values[key])
            raise model.record.error(f"{model.name} needs {key} above 0, not {values[key]:g}{infinite}")
        part = translation.translate(values)
        keys = _ANY_MACHINE | part.keys | {"damping_pu": part.damping_pu}
        schema.build(Machine, keys, f"{model.record.path}: {model.record.place}: {model.name}")
        return part

    def _take(self, model: Model) -> None:
        if (role := TRANSLATIONS[model.kind].role) in self._parts:
            raise model.record.error(f"generator {self.unit.source.name} has its {role} already")
        part = self._translated(model)
        if part.keys:
            self._parts[role] = part
            lost = part.lost or "in part" * bool(part.unread)
            self.note(model.name, "approximated" if lost else "taken", lost or "as it is")
        elif part.lost:
            self.note(model.name, "ignored", part.lost)
        if part.unread:
            self.note(model.name, "not read", part.unread)

    def _add_exciter(self) -> None:
        for model in sorted(self._of_role("exciter"), key=lambda model: not _is_legible(model)):
            if self._parts["machine"].keys.get("rotor") == "classical":
                self.note(model.name, "ignored", "a classical machine has no field winding")
            elif _is_legible(model):
                self._take(model)
            else:
                self.note(model.name, "guessed", f"{_why_illegible(model)}, so a typical SEXS stands in")
                if self._parts.setdefault("exciter", _TYPICAL_EXCITER) is _TYPICAL_EXCITER:
                    self.unit.source.guessed = ("exciter",)

    def _add_stabiliser(self) -> None:
        for model in self._of_role("stabiliser"):
            if not _is_legible(model):
                self.note(model.name, "ignored", _why_illegible(model))
            elif "exciter" in self._parts and self._parts["exciter"].suits_stabiliser:
                self._take(model)
            else:
                self.note(model.name, "ignored", "it is tuned for an exciter that we do not have closely enough")

    def _add_governor(self) -> None:
        for model in self._of_role("governor"):
            if model.kind in TRANSLATIONS:
                self._take(model)
            else:
                self.note(model.name, "not read", "no such governor here, so the machine gets none from it")
        if "governor" not in self._parts:
            self.unit.source.guessed += ("governor",)
            if not self._of_role("governor"):
                self.note("machine with no governor", "guessed", "the DYR file has none for it, so it gets none")

    def _make_machine(self) -> None:
        unit, source = self.unit, self.unit.source
        for model in self.models:
            if role_of(model) == "machine" and model.kind in TRANSLATIONS:
                self._take(model)
            elif role_of(model) not in ("exciter", "stabiliser", "governor"):
                self.note(model.name, "not read", NOT_KNOWN)
        self._add_exciter()
        self._add_stabiliser()
        self._add_governor()
        machine, governor = self._parts["machine"], self._parts.get("governor", Part(NO_GOVERNOR))
        keys = machine.keys | {"ra": unit.impedance.real + unit.step_up.real}
        keys["damping_pu"] = machine.damping_pu + governor.damping_pu
        keys |= self._parts.get("exciter", Part({"exciter": "none"})).keys
        keys |= self._parts.get("stabiliser", Part({})).keys | governor.keys
        if unit.step_up:
            keys |= {key: keys[key] + unit.step_up.imag for key in _REACTANCES if key in keys}
            self.note("step-up in a generator's record", "approximated", "added to its reactances")
        source.machine = keys
        hold_base_load(self.draft, unit)
        if governor.range_pu:
            source.range_mw = governor.range_pu[0] * source.rating_mva, governor.range_pu[1] * source.rating_mva

    def _make_fixed_power(self, is_shunt_device: bool) -> None:
        source, inverter = self.unit.source, self._of_role("inverter")
        if inverter:
            source.inverter = converter_keys(inverter)
        elif not self._of_role("machine"):
            is_no_machine = is_shunt_device or self.unit.is_renewable
            self.note("generator with no machine model", "approximated" if is_no_machine else "not read", f"it {FIXED}")
        for model in self.models:
            role = role_of(model)
            if role == "machine":
                self.note(model.name, "not read", f"no such machine model here, so its generator {FIXED}")
            elif role == "inverter" and self.is_replaced:
                self.note(model.name, "approximated", "gives the converter in its place its form, lag and droop")
            elif role == "inverter" and answers_frequency(model):
                self.note(model.name, "not read", "any answer to frequency is left out; add that as a converter")
            elif role == "inverter":
                self.note(model.name, "approximated", f"inverter generation that {FIXED}")
            elif role == "unknown":
                self.note(model.name, "not read", NOT_KNOWN)
            else:
                verdict: Verdict = "not read" if role == "governor" else "ignored"
                self.note(model.name, verdict, "its generator has no machine model that is read")
        source.name = f"generator {source.name}"

    def make(self) -> None:
        by_voltage = self._of_role("voltage")
        for model in by_voltage:
            self.note(model.name, "ignored", "it acts on voltage, and not on frequency")
        self.models = [model for model in self.models if model not in by_voltage]
        if any(model.kind in TRANSLATIONS for model in self._of_role("machine")):
            self._make_machine()
        else:
            self._make_fixed_power(is_shunt_device=bool(by_voltage) and not self.unit.source.power.real)


def _is_legible(model: Model) -> bool:
    """Exciters and stabilisers differ between releases, and bear little on frequency, so none is refused for that."""
    return model.kind in TRANSLATIONS and model.fits(TRANSLATIONS[model.kind].names)


def _why_illegible(model: Model) -> str:
    if model.kind not in TRANSLATIONS:
        return "no such model here"
    return f"it has {len(model.words)} values where we know of {len(TRANSLATIONS[model.kind].names.split())}"
