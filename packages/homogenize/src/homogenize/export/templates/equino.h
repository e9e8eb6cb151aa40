/* A homogenized hyperelastic law, written by EquiNO. C99; link with the maths library. */
#ifndef EQUINO_H
#define EQUINO_H

#ifdef __cplusplus
extern "C" {
#endif

enum {
    EQUINO_OK = 0,
    EQUINO_OUTSIDE = 1, /* beyond the trained range: the results are an extrapolation */
    EQUINO_INVALID = 2  /* F is not finite, or det F <= 0: nothing is written */
};

/* Evaluate one state, in the axes and units of the cell. Safe to call from many threads.
 *
 *   F[3 i + J]                    the deformation gradient
 *   *W                            the energy per undeformed volume
 *   P[3 i + J]                    the first Piola-Kirchhoff stress
 *   A[27 i + 9 J + 3 k + L]       dP_iJ / dF_kL
 *   *reach                        1 or less inside the trained range
 *
 * Any output may be NULL. Returns one of the codes above. */
int equino_evaluate(const double *F, double *W, double *P, double *A, double *reach);

#ifdef __cplusplus
}
#endif

#endif
