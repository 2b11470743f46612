/* An FMI 3 unit for both interfaces, with n states: dx[i]/dt = gear * u - k[i] * x[i], from 0.
   `count` rises each second, and the model ends itself when it reaches `limit`. It refuses an
   array of the wrong size, a structural parameter outside configuration mode, and a change of
   gear outside an event. */
#include <math.h>
#include <stdlib.h>
#include "fmi3Functions.h"

enum { TIME, N, X, DERIVATIVE, K, U, GEAR, COUNT, LIMIT, SMALL, MATRIX, TWICE, GUESS, ALL };
typedef struct { double v[ALL][8]; int configuring, integrating; } Unit;
#define V (((Unit *)c)->v)
#define OK(name, ...) fmi3Status name(fmi3Instance c, ##__VA_ARGS__) { return fmi3OK; }

static fmi3Instance made(void) {
    Unit *c = calloc(1, sizeof *c);
    V[N][0] = 2, V[GEAR][0] = 1, V[LIMIT][0] = 1000;
    for (int i = 0; i < 8; i++) V[K][i] = 1, V[MATRIX][i] = i + 1;
    return c;
}
static size_t size(fmi3Instance c, int r) {
    return r == X || r == DERIVATIVE || r == K ? V[N][0] : r == MATRIX || r == TWICE ? 6 : 1;
}
static void update(fmi3Instance c) {
    for (int i = 0; i < 8; i++) {
        V[DERIVATIVE][i] = V[GEAR][0] * V[U][0] - V[K][i] * V[X][i];
        V[TWICE][i] = 2 * V[MATRIX][i];
    }
}
#define EACH(action) size_t at = 0; \
    for (size_t j = 0; j < n; j++) \
        for (size_t i = 0; i < size(c, r[j]); i++) { if (at == m) return fmi3Error; action; } \
    return at == m ? fmi3OK : fmi3Error;
#define ACCESS(T) \
    fmi3Status fmi3Get##T(fmi3Instance c, const fmi3ValueReference r[], size_t n, fmi3##T v[], \
                          size_t m) { update(c); EACH(v[at++] = V[r[j]][i]) } \
    fmi3Status fmi3Set##T(fmi3Instance c, const fmi3ValueReference r[], size_t n, \
                          const fmi3##T v[], size_t m) { \
        if ((r[0] == N) != ((Unit *)c)->configuring) return fmi3Error; \
        if (r[0] == GEAR && ((Unit *)c)->integrating) abort(); \
        EACH(V[r[j]][i] = v[at++]) }
ACCESS(Float64) ACCESS(Int8) ACCESS(Int32) ACCESS(UInt64)

fmi3Instance fmi3InstantiateModelExchange(fmi3String a, fmi3String b, fmi3String d, fmi3Boolean e,
    fmi3Boolean f, fmi3InstanceEnvironment g, fmi3LogMessageCallback h) { return made(); }
fmi3Instance fmi3InstantiateCoSimulation(fmi3String a, fmi3String b, fmi3String d, fmi3Boolean e,
    fmi3Boolean f, fmi3Boolean g, fmi3Boolean h, const fmi3ValueReference r[], size_t n,
    fmi3InstanceEnvironment i, fmi3LogMessageCallback j, fmi3IntermediateUpdateCallback k) {
    return made();
}
void fmi3FreeInstance(fmi3Instance c) { free(c); }
fmi3Status fmi3EnterConfigurationMode(fmi3Instance c) { ((Unit *)c)->configuring = 1; return 0; }
fmi3Status fmi3ExitConfigurationMode(fmi3Instance c) { ((Unit *)c)->configuring = 0; return 0; }
fmi3Status fmi3SetTime(fmi3Instance c, fmi3Float64 t) { V[TIME][0] = t; return fmi3OK; }

static const fmi3ValueReference STATES = X, RATES = DERIVATIVE;
fmi3Status fmi3GetContinuousStates(fmi3Instance c, fmi3Float64 x[], size_t n) {
    return fmi3GetFloat64(c, &STATES, 1, x, n);
}
fmi3Status fmi3SetContinuousStates(fmi3Instance c, const fmi3Float64 x[], size_t n) {
    return fmi3SetFloat64(c, &STATES, 1, x, n);
}
fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance c, fmi3Float64 d[], size_t n) {
    return fmi3GetFloat64(c, &RATES, 1, d, n);
}
fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance c, fmi3Float64 x[], size_t n) {
    while (n--) x[n] = 1;
    return fmi3OK;
}
static fmi3Boolean counted_out(fmi3Instance c) {
    V[COUNT][0] = floor(V[TIME][0] + 1e-9);
    return V[COUNT][0] >= V[LIMIT][0];
}
fmi3Status fmi3UpdateDiscreteStates(fmi3Instance c, fmi3Boolean *again, fmi3Boolean *end,
    fmi3Boolean *nominals, fmi3Boolean *states, fmi3Boolean *timed, fmi3Float64 *next) {
    *again = *nominals = *states = 0;
    *end = counted_out(c), *timed = 1, *next = V[COUNT][0] + 1;
    return fmi3OK;
}
fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 t, fmi3Float64 h, fmi3Boolean b,
    fmi3Boolean *event, fmi3Boolean *end, fmi3Boolean *early, fmi3Float64 *reached) {
    update(c);
    for (int i = 0; i < 8; i++) V[X][i] -= V[DERIVATIVE][i] * expm1(-V[K][i] * h) / V[K][i];
    *reached = V[TIME][0] = t + h;
    *event = *early = 0, *end = counted_out(c);
    return fmi3OK;
}
OK(fmi3EnterInitializationMode, fmi3Boolean a, fmi3Float64 b, fmi3Float64 d, fmi3Boolean e,
   fmi3Float64 f)
OK(fmi3ExitInitializationMode) OK(fmi3Terminate)
fmi3Status fmi3EnterEventMode(fmi3Instance c) { ((Unit *)c)->integrating = 0; return 0; }
fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance c) { ((Unit *)c)->integrating = 1; return 0; }
fmi3Status fmi3GetEventIndicators(fmi3Instance c, fmi3Float64 z[], size_t n) {
    z[0] = 1 + V[TIME][0];
    return fmi3OK;
}
