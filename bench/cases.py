"""Who races on which problem. PCDD's types run with their defaults; their peers run tuned."""
from dataclasses import dataclass

PCDD, AMG, GEOMETRIC = "PCDD", "AMG", "geometric mg"
DIRECT, INEXACT_DD, EXACT_DD = "direct", "inexact DD", "exact DD"


@dataclass(frozen=True)
class Contender:
    name: str
    family: str
    options: str


@dataclass(frozen=True)
class Case:
    options: str
    nodes: int  # per side
    names: str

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
    *(Contender(name, PCDD, "-pc_type " + name) for name in "bdd bps wirebasket schurnn mlas bpx hb".split()),
    Contender("wras", PCDD, "-pc_type wras -ksp_type gmres"),
    Contender("hypre", AMG, _HYPRE),
    Contender("hypre-aggressive", AMG, _HYPRE + " -pc_hypre_boomeramg_agg_nl 1"),
    Contender("gamg", AMG, "-pc_type gamg"),
    Contender("ml", AMG, "-pc_type ml"),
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

_AMG, _GRID, _TYPES_3D = " hypre hypre-aggressive gamg ml", " mg-sor mg-jacobi", "bdd wirebasket wras mlas bpx"
RACE = {
    "poisson3d": Case("-problem poisson", 97, _TYPES_3D + _AMG + _GRID),
    "rough3d": Case("-problem rough", 97, _TYPES_3D + " bps schurnn hb" + _AMG + _GRID),
    "jumps3d": Case("-problem jumps", 97, "bdd wirebasket wras mlas" + _AMG + _GRID),
    "jumps2d": Case("-problem jumps -dim 2 -block 32", 1025, "bdd bps wras mlas hypre hypre-aggressive" + _GRID),
    "elastic3d": Case("-problem elastic", 49, "bdd wras mlas hypre gamg ml" + _GRID),
    "convect3d": Case("-problem convect", 97, "wras hypre hypre-aggressive bjacobi-bcgs"),
    "gridless3d": Case("-problem rough -no_dm", 97, "bdd wras" + _AMG),
    "repeated2d": Case("-problem rough -dim 2 -solves 20", 513, "bdd bps wras bpx hypre ml mumps" + _GRID),
    "substructured3d": Case("-problem rough", 49, "bdd wirebasket wras asm-exact bddc nn"),
}
MEMORY = RACE["rough3d"]
GROWTH = [Case("-problem rough", nodes, _TYPES_3D + " hypre-aggressive") for nodes in (49, 73, 105)]
SECOND_SETUP = Case("-problem rough -second_setup", 97, _TYPES_3D + " hypre-aggressive")

# One-level Schwarz is little more than its local solves. No two subdomains of this problem can share a factor.
KERNEL_CASES = [Case(f"-problem rough{size} -pc_type wras -pc_wras_coarse_space none -ksp_type gmres -ksp_max_it 20"
                     " -ksp_view -log_view ::ascii_csv", 65, "") for size in ("", " -pc_dd_subdomain_size 729")]
KERNELS = [
    *(Contender(f"{kernel}, {precision}", PCDD, f"-pc_dd_kernel {kernel} -pc_dd_precision {precision}")
      for precision in ("single", "double") for kernel in ("avx512", "avx2", "reference")),
    Contender("PETSc's Cholesky", PCDD, "-dd_local_pc_type cholesky -dd_local_pc_factor_mat_ordering_type nd"),
    Contender("CHOLMOD", PCDD, _cholmod("dd_local_")),
]
