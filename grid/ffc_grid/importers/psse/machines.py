"""PSS/E's models of a synchronous machine, as ours."""

from ffc_grid.translation import Part, Translation, Values, at_least_a_lag, listed


def _classical(v: Values) -> Part:
    """Its reactance is the RAW file's."""
    return Part({"rotor": "classical", "inertia_s": v["H"], "xd1": v["ZX"]}, damping_pu=v["D"])


def _rotor(v: Values) -> Part:
    """Salient poles have no transient winding on q. A model of both kinds says so with a T′qo of 0."""
    given = {
        "xd": v["Xd"],
        "xq": v["Xq"],
        "xd1": v["Xd1"],
        "xq1": v["Xq1"] if v.get("Tq1") else v["Xq"],
        "xd2": v["Xd2"],
        "xl": v["Xl"],
    }
    ordered = given | {"xd1": max(given["xd1"], v["Xd2"]), "xq1": max(given["xq1"], v["Xd2"])}
    ordered |= {"xd": max(v["Xd"], ordered["xd1"]), "xq": max(v["Xq"], ordered["xq1"])}
    ordered["xl"] = v["Xl"] if v["Xl"] < v["Xd2"] else v["Xd2"] / 2
    lags = {"td1_s": v["Td1"], "td2_s": v["Td2"], "tq1_s": v.get("Tq1") or v["Td1"], "tq2_s": v["Tq2"]}
    lost = listed(
        ("no saturation", v["S10"] or v["S12"]),
        ("reactances put in order", ordered != given),
        ("GENROU's windings, with X″q equal to X″d", "Xq2" in v),
    )
    keys = {"inertia_s": v["H"], **ordered, **{key: at_least_a_lag(seconds) for key, seconds in lags.items()}}
    return Part(keys, lost, damping_pu=v["D"])


def _of_rotor(names: str) -> Translation:
    return Translation("machine", names, _rotor, ("H", "Xd2"))


_BOTH_KINDS = "Td1 Td2 Tq1 Tq2 H D Xd Xq Xd1 Xq1 Xd2 Xq2 Xl S10 S12 -"
RECORDS = {
    "GENCLS": Translation("machine", "H D", _classical, ("H", "ZX")),
    **dict.fromkeys(("GENROU", "GENROE"), _of_rotor("Td1 Td2 Tq1 Tq2 H D Xd Xq Xd1 Xq1 Xd2 Xl S10 S12")),
    **dict.fromkeys(("GENSAL", "GENSAE"), _of_rotor("Td1 Td2 Tq2 H D Xd Xq Xd1 Xd2 Xl S10 S12")),
    **dict.fromkeys(("GENTPJ", "GENTPJ1", "GENTPJU1"), _of_rotor(_BOTH_KINDS)),
    **dict.fromkeys(("GENQEC", "GENQECU", "GENQEJ", "GENQEJU"), _of_rotor(f"- {_BOTH_KINDS}")),
}
