/* The papers that -citations lists. */
#ifndef PCDD_CITATIONS_H
#define PCDD_CITATIONS_H

#define DD_CITE_ZUMBUSCH                                                                                               \
  "@techreport{zumbusch1996schur,\n"                                                                                   \
  "  author      = {Gerhard W. Zumbusch},\n"                                                                           \
  "  title       = {Schur Complement Domain Decomposition Methods in {Diffpack}},\n"                                   \
  "  institution = {SINTEF Applied Mathematics},\n"                                                                    \
  "  year        = {1996}\n}\n"

#define DD_CITE_MANDEL                                                                                                 \
  "@article{mandel1993balancing,\n"                                                                                    \
  "  author  = {J. Mandel},\n"                                                                                         \
  "  title   = {Balancing domain decomposition},\n"                                                                    \
  "  journal = {Comm. Numer. Meth. Engrg.},\n"                                                                         \
  "  volume  = {9},\n"                                                                                                 \
  "  pages   = {233--241},\n"                                                                                          \
  "  year    = {1993}\n}\n"

#define DD_CITE_BRAMBLE_PASCIAK_SCHATZ                                                                                 \
  "@article{bramble1986iterative,\n"                                                                                   \
  "  author  = {J. H. Bramble and J. E. Pasciak and A. H. Schatz},\n"                                                  \
  "  title   = {An iterative method for elliptic problems on regions partitioned into substructures},\n"               \
  "  journal = {Math. Comp.},\n"                                                                                       \
  "  volume  = {46},\n"                                                                                                \
  "  pages   = {361--369},\n"                                                                                          \
  "  year    = {1986}\n}\n"

#define DD_CITE_HIPTMAIR_XU                                                                                            \
  "@article{hiptmair2007nodal,\n"                                                                                      \
  "  author  = {R. Hiptmair and J. Xu},\n"                                                                             \
  "  title   = {Nodal auxiliary space preconditioning in {H(curl)} and {H(div)} spaces},\n"                            \
  "  journal = {SIAM J. Numer. Anal.},\n"                                                                              \
  "  volume  = {45},\n"                                                                                                \
  "  year    = {2007}\n}\n"

#define DD_CITE_MURPHY_GOLUB_WATHEN                                                                                    \
  "@article{murphy2000note,\n"                                                                                         \
  "  author  = {M. F. Murphy and G. H. Golub and A. J. Wathen},\n"                                                     \
  "  title   = {A note on preconditioning for indefinite linear systems},\n"                                           \
  "  journal = {SIAM J. Sci. Comput.},\n"                                                                              \
  "  volume  = {21},\n"                                                                                                \
  "  year    = {2000}\n}\n"

#define DD_CITE_SMITH                                                                                                  \
  "@article{smith1991domain,\n"                                                                                        \
  "  author  = {B. F. Smith},\n"                                                                                       \
  "  title   = {A domain decomposition algorithm for elliptic problems in three dimensions},\n"                        \
  "  journal = {Numer. Math.},\n"                                                                                      \
  "  volume  = {60},\n"                                                                                                \
  "  year    = {1991}\n}\n"

#define DD_CITE_LOISEL_NABBEN_SZYLD                                                                                    \
  "@techreport{loisel2007hybrid,\n"                                                                                    \
  "  author      = {S{\\'e}bastien Loisel and Reinhard Nabben and Daniel B. Szyld},\n"                                 \
  "  title       = {On Hybrid Multigrid-{Schwarz} algorithms},\n"                                                      \
  "  institution = {Temple University},\n"                                                                             \
  "  number      = {07-8-28},\n"                                                                                       \
  "  year        = {2007}\n}\n"

#define DD_CITE_DRYJA_WIDLUND                                                                                          \
  "@misc{dryja-widlund-multilevel,\n"                                                                                  \
  "  author = {Maksymilian Dryja and Olof B. Widlund},\n"                                                              \
  "  title  = {Multilevel Additive Methods for Elliptic Finite Element Problems}\n}\n"

#define DD_CITE_DOHRMANN_KLAWONN_WIDLUND                                                                               \
  "@inproceedings{dohrmann-klawonn-widlund-family,\n"                                                                  \
  "  author    = {Clark R. Dohrmann and Axel Klawonn and Olof B. Widlund},\n"                                          \
  "  title     = {A family of energy minimizing coarse spaces for overlapping {Schwarz} preconditioners},\n"           \
  "  booktitle = {Domain Decomposition Methods in Science and Engineering XVII},\n"                                    \
  "  series    = {Lecture Notes in Computational Science and Engineering},\n"                                          \
  "  volume    = {60}\n}\n"

#define DD_CITE_DOHRMANN                                                                                               \
  "@article{dohrmann2003preconditioner,\n"                                                                             \
  "  author  = {Clark R. Dohrmann},\n"                                                                                 \
  "  title   = {A preconditioner for substructuring based on constrained energy minimization},\n"                      \
  "  journal = {SIAM Journal on Scientific Computing},\n"                                                              \
  "  volume  = {25},\n"                                                                                                \
  "  year    = {2003}\n}\n"

#define DD_CITE_FARHAT_DUAL_PRIMAL                                                                                     \
  "@article{farhat2001fetidp,\n"                                                                                       \
  "  author  = {C. Farhat and M. Lesoinne and P. Le Tallec and K. Pierson and D. Rixen},\n"                            \
  "  title   = {{FETI-DP}: a dual-primal unified {FETI} method, part {I}},\n"                                          \
  "  journal = {International Journal for Numerical Methods in Engineering},\n"                                        \
  "  volume  = {50},\n"                                                                                                \
  "  year    = {2001}\n}\n"

#define DD_CITE_FARHAT_ROUX                                                                                            \
  "@article{farhat1991method,\n"                                                                                       \
  "  author  = {Charbel Farhat and Fran{\\c{c}}ois-Xavier Roux},\n"                                                    \
  "  title   = {A method of finite element tearing and interconnecting and its parallel solution algorithm},\n"        \
  "  journal = {International Journal for Numerical Methods in Engineering},\n"                                        \
  "  volume  = {32},\n"                                                                                                \
  "  year    = {1991}\n}\n"

#define DD_CITE_WALLIS                                                                                                 \
  "@inproceedings{wallis1983incomplete,\n"                                                                             \
  "  author    = {J. R. Wallis},\n"                                                                                    \
  "  title     = {Incomplete {G}aussian elimination as a preconditioning for generalized conjugate gradient "          \
  "acceleration},\n"                                                                                                   \
  "  booktitle = {SPE Reservoir Simulation Symposium},\n"                                                              \
  "  year      = {1983}\n}\n"

#endif
