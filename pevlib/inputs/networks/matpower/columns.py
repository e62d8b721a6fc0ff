"""MATPOWER's names for the columns of its tables."""

_BUS = "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
_GEN_LIMITS = "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"
_GEN_CURVES = "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF"
_GEN_RESULTS = "MU_PMAX MU_PMIN MU_QMAX MU_QMIN"
_BRANCH_MODEL = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"
_BRANCH_FLOWS = "PF QF PT QT MU_SF MU_ST"
_BUS_TYPES = "PQ PV REF NONE"
_COST_MODELS = "PW_LINEAR POLYNOMIAL"

COLUMNS = {
    table: names.split()
    for table, names in {
        "bus": _BUS,
        "gen": f"{_GEN_LIMITS} {_GEN_CURVES} {_GEN_RESULTS}",
        "branch": f"{_BRANCH_MODEL} ANGMIN ANGMAX {_BRANCH_FLOWS} MU_ANGMIN MU_ANGMAX",
        "gencost": "MODEL STARTUP SHUTDOWN NCOST COST",
        "dcline": "F_BUS T_BUS BR_STATUS",
    }.items()
}

# What `define_constants` defines. MATLAB counts from 1.
CONSTANTS = {
    name: number
    for names in (*COLUMNS.values(), _BUS_TYPES.split(), _COST_MODELS.split())
    if names is not COLUMNS["dcline"]
    for number, name in enumerate(names, start=1)
}

# What each idx_ function returns. The order is not that of the columns, and a file may rename the outputs.
INDEX_FUNCTIONS = {
    function: [CONSTANTS[name] for name in names.split()]
    for function, names in {
        "idx_bus": f"{_BUS_TYPES} {_BUS}",
        "idx_gen": f"{_GEN_LIMITS} {_GEN_RESULTS} {_GEN_CURVES}",
        "idx_brch": f"{_BRANCH_MODEL} {_BRANCH_FLOWS} ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        "idx_cost": f"{_COST_MODELS} MODEL STARTUP SHUTDOWN NCOST COST",
    }.items()
}
