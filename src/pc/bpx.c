/* bpx: Bramble, Pasciak and Xu's multilevel diagonal scaling (Dryja and Widlund, section 5).

       B = sum over the levels of P_l diag(A_l)^-1 P_l^T,    with A^-1 in place of the diagonal on the coarsest

   The condition number is bounded independently of the mesh size, for coefficients that the coarse meshes resolve. */
#include "driver/multilevel.h"
#include "pc/citations.h"

static PetscErrorCode SetUp(DD *dd)
{
  return DDMultilevelSetUpJacobi(dd, PETSC_FALSE);
}

const DDMethod DDMethodBPX = {
  .name        = PCBPX,
  .description = "Bramble-Pasciak-Xu multilevel method",
  .citation    = DD_CITE_DRYJA_WIDLUND,
  .family      = &DDFamilyMultilevel,
  .setup       = SetUp,
  .apply       = DDMultilevelApplyJacobi,
};
