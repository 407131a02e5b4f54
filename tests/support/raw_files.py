"""One made-up grid as a RAW file of each version."""

TRANSFORMERS = """\
1,2,0,'1',1,1,1,0,0,2,'STEP-UP',1
0.002,0.05,100
1.02,0,0
1.0,0
3,4,5,'1',1,1,1,0,0,2,'THREE, WINDINGS',1
0.001,0.06,100,0.002,0.09,100,0.003,0.13,100,1.0,0.0
1.0,0,0
0.98,0,0
1.0,0,0
"""
DYR = """\
1 'GENROU' 1 7 .03 .5 .05 5.5 0 1.9 1.8 .32 .5 .25 .18 0 0 /
1 'SEXS' 1 0.1 10 100 0.1 0 5 /
1 'TGOV1' 1 0.04 0.4 1.0 0.2 2.0 7.0 0.5 /
1 'GENSAL' G2 5 .05 .1
   3.0 0 1.0 0.6 0.3 0.2 0.12 0.1 0.3 / over two lines
1 'GENCLS' '3' 4 0 /
5 'REGCA1' W 1 0.02 10 0.9 0.4 1.22 1.2 0.9 0.5 -1.3 0.02 0 100 -100 0.7 /
"""


def raw_text(version=33, transformers=TRANSFORMERS, **sections):
    def generator(bus, name, mw, mva, status=1):
        rest = ",0,1,1,0,1,0,1,0,1,0,1,'DROOP','UNIT'" * (version >= 36)
        head = f"{bus},'{name}',{mw},0,99,-99,1.01,0,{'0,' * (version >= 35)}"
        return f"{head}{mva},0,0.25,0,0,1,{status},100,999,0{rest}\n"

    def branch(ends, status):
        ratings = "'A / NAME'," + "0," * 12 if version >= 34 else "0,0,0,"
        return f"{ends},'{status}',0.01,0.08,0.02,{ratings}0,0,0,0.03,{status},{'0,' * (version >= 36)}1,0\n"

    shunt = {31: "3,1,1.1,0.9,0,100,'',12,2,6", 35: "3,'1',1,0,1,1.1,0.9,0,0,100,'',12,1,2,6"}
    shunt[36] = shunt[35].replace(",12,", ",12,'BANK',")
    buses = enumerate(zip((20, 220, 220, 110, 33, 33), (3, 1, 1, 1, 2, 4)), 1)
    own = {
        "bus": "".join(f"{bus},'BUS {bus}',{kv},{kind},1,1,1,1.0,0.0\n" for bus, (kv, kind) in buses),
        "load": "4,'1',1,1,1,100,20,10,2,5,-1,1\n4,'2',0,1,1,50,0,0,0,0,0,1\n6,'1',1,1,1,9,0,0,0,0,0,1\n",
        "shunt": "4,'1',1,0,5\n",
        **({"droop": "'DROOP',1,2,0,-9,9,0.99,1.01,0.95,1.05\n"} if version >= 36 else {}),
        "generator": generator(1, "1 ", 60, 150) + generator(1, "G2", 30, 60) + generator(1, 3, 9, 9, 0),
        **({"ratings": "'SET','',100,110\n"} if version >= 36 else {}),
        "branch": branch("2,-3", 1) + branch("2,3", 0),
        **({"switches": ""} if version >= 34 else {}),
        **{"transformer": transformers, "area": "1,0,0,10,'A'\n"},
        **dict.fromkeys(("dc", "vsc", "correction", "multi_dc", "multi", "zone", "transfer", "owner", "facts"), ""),
        "switched": shunt.get(version, "3,1,0,1,1.1,0.9,0,100,'',12,2,6") + "\n",
    }
    own |= dict.fromkeys(("gne", "induction"), "") if {"gne", "induction"} & sections.keys() else {}
    own["generator"] += generator(5, "W", 25, 30)
    settings = "GENERAL, THRSHZ=0.0001\n0 / END OF SYSTEM-WIDE DATA\n@! I,'NAME'\n" * (version >= 35)
    body = "".join(f"{lines}0 / END\n" for lines in (own | sections).values())
    return "@!IC,SBASE,REV\n" * (version >= 35) + f"0,100,{version},0,1,50 / made up\nONE\n\n{settings}{body}Q\n"
