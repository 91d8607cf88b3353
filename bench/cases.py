"""Who races on which problem. PCDD's types run with their defaults; their peers run tuned."""
from dataclasses import dataclass, replace

PCDD, AMG, GEOMETRIC = "PCDD", "AMG", "geometric mg"
DIRECT, LOW_RANK, INEXACT_DD, EXACT_DD = "direct", "low rank", "inexact DD", "exact DD"


@dataclass(frozen=True)
class Contender:
    name: str
    family: str
    options: str


@dataclass(frozen=True)
class Case:
    options: str
    size: int  # nodes per side of a grid, or roughly the unknowns of a system
    names: str  # in each family the likely winner comes first, since the others are cut off by its time
    title: str = ""
    system: str = ""  # a kind of systems.py, in place of a grid

    @property
    def has_grid(self) -> bool:
        return not self.system and "-no_dm" not in self.options

    @property
    def contenders(self) -> list[Contender]:
        return [CONTENDERS[name] for name in self.names.split()]


def _cholmod(*prefixes: str) -> str:
    return "".join(f" -{prefix}pc_type cholesky -{prefix}pc_factor_mat_solver_type cholmod" for prefix in prefixes)


_HYPRE = "-pc_type hypre" + "".join(" -pc_hypre_boomeramg_" + option for option in (
    "coarsen_type HMIS", "interp_type ext+i", "P_max 4", "no_CF",
    "relax_type_down l1-Gauss-Seidel", "relax_type_up backward-l1-Gauss-Seidel"))
_MG = "-pc_type mg -pc_mg_levels 5 -pc_mg_galerkin both -mg_levels_ksp_max_it 1"

CONTENDERS = {contender.name: contender for contender in (
    *(Contender(name, PCDD, "-pc_type " + name) for name in
      "dd mlms bdd dd_bddc gdsw bps wirebasket schurnn mlas bpx hb".split()),
    Contender("wras", PCDD, "-pc_type wras -ksp_type gmres"),
    Contender("hypre", AMG, _HYPRE),
    Contender("hypre-aggressive", AMG, _HYPRE + " -pc_hypre_boomeramg_agg_nl 1"),
    Contender("hypre-strict", AMG, _HYPRE + " -pc_hypre_boomeramg_agg_nl 1 -pc_hypre_boomeramg_strong_threshold 0.5"),
    Contender("gamg", AMG, "-pc_type gamg"),
    Contender("gamg-threshold", AMG, "-pc_type gamg -pc_gamg_threshold 0.02"),
    Contender("ml", AMG, "-pc_type ml"),
    Contender("ml-threshold", AMG, "-pc_type ml -pc_ml_Threshold 0.02"),
    Contender("mg-sor", GEOMETRIC, _MG + " -mg_levels_ksp_type richardson"),
    Contender("mg-jacobi", GEOMETRIC, _MG + " -mg_levels_pc_type jacobi"),
    Contender("mumps", DIRECT, "-pc_type cholesky -pc_factor_mat_solver_type mumps"),
    Contender("bjacobi-bcgs", INEXACT_DD, "-pc_type bjacobi -ksp_type bcgs"),
    Contender("asm-exact", EXACT_DD, "-pc_type asm -pc_asm_type basic -pc_asm_blocks 256 -sub_pc_type cholesky"
              " -sub_pc_factor_mat_ordering_type nd"),
    Contender("bddc", EXACT_DD, "-dm_mat_type is -pc_type bddc -pc_bddc_use_faces"
              + _cholmod("pc_bddc_dirichlet_", "pc_bddc_neumann_")),
    Contender("nn", EXACT_DD, "-dm_mat_type is -pc_type nn" + _cholmod("is_localD_", "is_localN_")),
)}

_AMG, _GRID, _TYPES_3D = " hypre-aggressive hypre gamg ml", " mg-sor mg-jacobi", "dd bdd wirebasket wras mlas bpx"
_SCALAR = "dd wras bdd hypre-aggressive hypre-strict hypre ml ml-threshold gamg"
_ELASTIC = "dd wras bdd gamg gamg-threshold ml ml-threshold"
RACE = {
    "poisson3d": Case("-problem poisson", 97, _TYPES_3D + _AMG + _GRID, "Poisson"),
    "rough3d": Case("-problem rough", 97, _TYPES_3D + " bps schurnn hb" + _AMG + _GRID, "Varying coefficient"),
    "jumps3d": Case("-problem jumps", 97, "dd bdd dd_bddc wirebasket wras mlas hypre-aggressive hypre ml" + _GRID,
                    "Jumps"),
    "blocks3d": Case("-problem jumps -block 7", 86, "dd bdd wras hypre-aggressive hypre ml", "Jumps every 7 cells"),
    "jumps2d": Case("-problem jumps -dim 2 -block 32", 1025, "dd bdd bps wras mlas hypre-aggressive hypre" + _GRID,
                    "Jumps in 2D"),
    "elastic3d": Case("-problem elastic", 49, "dd bdd dd_bddc wras mlas gamg ml hypre" + _GRID, "Elasticity"),
    "convect3d": Case("-problem convect", 97, "dd wras hypre-aggressive hypre bjacobi-bcgs", "Convection-diffusion"),
    "repeated2d": Case("-problem rough -dim 2 -solves 20", 513, "dd bdd bps wras bpx hypre ml mumps" + _GRID,
                       "20 right-hand sides"),
    "substructured3d": Case("-problem rough", 49, "dd bdd dd_bddc wirebasket wras asm-exact bddc nn"),
    "gridless3d": Case("-problem rough -no_dm", 97, "dd bdd wras" + _AMG, "A hidden grid"),
    **{kind: Case("", unknowns, _SCALAR + " dd_bddc" * (kind == "tets"), title, kind) for kind, unknowns, title in (
        ("triangles", 800_000, "Poisson, P1 in 2D"),
        ("tets", 400_000, "Poisson, P1"),
        ("tets-p2", 500_000, "Poisson, P2"),
        ("inclusions", 400_000, "Contrast of 1e5, P1"),
        ("reservoir", 1_000_000, "Layered rock"),
        ("boundary-layer", 900_000, "Stretched cells"))},
    **{kind: Case("-problem elastic", unknowns, names, title, kind) for kind, unknowns, names, title in (
        ("bracket", 300_000, _ELASTIC + " hypre", "Elasticity, P1"),
        ("bracket-p2", 250_000, _ELASTIC, "Elasticity, P2"),
        ("composite", 200_000, "dd wras gamg-threshold ml-threshold gamg mumps", "Stiff particles, P1"),
        ("rubber", 80_000, "dd mlms wras gamg ml mumps", "Poisson ratio 0.499, P2"))},
}


@dataclass(frozen=True)
class Coupled:
    title: str
    unknowns: int
    factor: str  # the -pc_type of its factorization
    blocks: bool = False  # all its nodes have the same fields, and no zero diagonal, so that ILU is the likely winner

    def case(self, kind: str) -> Case:
        return Case("-problem coupled -ksp_gmres_restart 100", self.unknowns, "", self.title, kind)


COUPLED = {
    "navier-stokes": Coupled("Navier-Stokes flow", 150_000, "lu"),
    "sinkers": Coupled("Stokes flow, viscous particles", 150_000, "cholesky"),
    "poroelasticity": Coupled("Poroelasticity", 150_000, "cholesky"),
    "tied-contact": Coupled("Tied contact", 150_000, "cholesky"),
    "navier-stokes-2d": Coupled("Plane Navier-Stokes flow", 300_000, "lu"),
    "stabilised-flow": Coupled("Stabilised flow", 300_000, "lu", blocks=True),
    "cahn-hilliard": Coupled("Cahn-Hilliard", 300_000, "lu", blocks=True),
    "transport": Coupled("Transport", 400_000, "lu", blocks=True),
    "two-phase": Coupled("Water and oil", 400_000, "lu", blocks=True),
}
MEMORY = [replace(RACE["rough3d"], names=_TYPES_3D + " bps schurnn hb hypre-aggressive mg-sor"),
          replace(RACE["tets"], names="dd wras hypre-aggressive gamg"), replace(RACE["bracket"], names="dd wras gamg")]
# Each pair differs tenfold in its unknowns.
GROWTH = [[Case("-problem rough", nodes, "dd bdd wras hypre-aggressive") for nodes in (49, 105)],
          [Case("", unknowns, "dd hypre-aggressive", system="tets") for unknowns in (100_000, 1_000_000)]]
SECOND_SETUP = [Case("-problem rough -second_setup", 97, "dd bdd wras hypre-aggressive"),
                replace(RACE["tets"], options="-second_setup", names="dd wras hypre-aggressive")]

# One-level Schwarz is little more than its local solves. No two subdomains of this problem can share a factor.
KERNEL_CASES = [Case(f"-problem rough{size} -pc_type wras -pc_wras_coarse_space none -ksp_type gmres -ksp_max_it 20"
                     " -ksp_view -log_view ::ascii_csv", 65, "") for size in ("", " -pc_dd_subdomain_size 729")]
KERNELS = [
    *(Contender(f"{kernel}, {precision}", PCDD, f"-pc_dd_kernel {kernel} -pc_dd_precision {precision}")
      for precision in ("single", "double") for kernel in ("avx512", "avx2", "portable", "reference")),
    Contender("PETSc's Cholesky", PCDD, "-dd_local_pc_type cholesky -dd_local_pc_factor_mat_ordering_type nd"),
    Contender("CHOLMOD", PCDD, _cholmod("dd_local_")),
]
