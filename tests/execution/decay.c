/* An FMI 2 unit for both interfaces: dT/dt = -k (T - air). A negative k is an error, k = 99
   crashes, k = 98 discards every step and k = 97 terminates at half time. */
#include <math.h>
#include <stdlib.h>
#include "fmi2Functions.h"

enum { T, DERIVATIVE, K, AIR, START, COUNT };
typedef struct { double v[COUNT], time; fmi2CallbackLogger log; void *env; } Unit;
#define U ((Unit *)c)
#define OK(name, ...) fmi2Status name(fmi2Component c, ##__VA_ARGS__) { return fmi2OK; }
#define REFS const fmi2ValueReference r[], size_t n

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }
fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String place,
                              const fmi2CallbackFunctions *f, fmi2Boolean seen, fmi2Boolean on) {
    Unit *unit = calloc(1, sizeof *unit);
    *unit = (Unit){{0, 0, 1, 0, 1}, 0, f->logger, f->componentEnvironment};
    return unit;
}
void fmi2FreeInstance(fmi2Component c) { free(c); }
fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    if (U->v[K] == 99) *(volatile int *)0 = 0;
    if (U->v[K] < 0) {
        U->log(U->env, "decay", fmi2Error, "error", "k must not be negative");
        return fmi2Error;
    }
    U->v[T] = U->v[START];
    return fmi2OK;
}
fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real d[], size_t n) {
    d[0] = -U->v[K] * (U->v[T] - U->v[AIR]);
    return fmi2OK;
}
fmi2Status fmi2GetReal(fmi2Component c, REFS, fmi2Real v[]) {
    fmi2GetDerivatives(c, &U->v[DERIVATIVE], 1);
    while (n--) v[n] = U->v[r[n]];
    return fmi2OK;
}
fmi2Status fmi2SetReal(fmi2Component c, REFS, const fmi2Real v[]) {
    while (n--) U->v[r[n]] = v[n];
    return fmi2OK;
}
fmi2Status fmi2DoStep(fmi2Component c, fmi2Real t, fmi2Real h, fmi2Boolean b) {
    if (U->v[K] == 98 || (U->v[K] == 97 && t >= 1)) return fmi2Discard;
    U->v[T] = U->v[AIR] + (U->v[T] - U->v[AIR]) * exp(-U->v[K] * h);
    U->time = t + h;
    return fmi2OK;
}
fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind s, fmi2Boolean *v) {
    *v = U->v[K] == 97;
    return fmi2OK;
}
fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind s, fmi2Real *v) {
    *v = U->time;
    return fmi2OK;
}
fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) {
    x[0] = U->v[T];
    return fmi2OK;
}
fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) {
    U->v[T] = x[0];
    return fmi2OK;
}
fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real x[], size_t n) {
    x[0] = 1;
    return fmi2OK;
}
fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *e) {
    *e = (fmi2EventInfo){0};
    return fmi2OK;
}
fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean b, fmi2Boolean *event,
                                       fmi2Boolean *end) {
    *event = *end = 0;
    return fmi2OK;
}

OK(fmi2SetupExperiment, fmi2Boolean a, fmi2Real b, fmi2Real d, fmi2Boolean e, fmi2Real f)
OK(fmi2SetDebugLogging, fmi2Boolean on, size_t n, const fmi2String k[])
OK(fmi2EnterInitializationMode) OK(fmi2Terminate) OK(fmi2Reset) OK(fmi2CancelStep)
OK(fmi2EnterEventMode) OK(fmi2EnterContinuousTimeMode) OK(fmi2SetTime, fmi2Real t)
OK(fmi2GetEventIndicators, fmi2Real z[], size_t n)
OK(fmi2GetInteger, REFS, fmi2Integer v[]) OK(fmi2SetInteger, REFS, const fmi2Integer v[])
OK(fmi2GetBoolean, REFS, fmi2Boolean v[]) OK(fmi2SetBoolean, REFS, const fmi2Boolean v[])
OK(fmi2GetString, REFS, fmi2String v[]) OK(fmi2SetString, REFS, const fmi2String v[])
OK(fmi2GetFMUstate, fmi2FMUstate *s) OK(fmi2SetFMUstate, fmi2FMUstate s)
OK(fmi2FreeFMUstate, fmi2FMUstate *s) OK(fmi2SerializedFMUstateSize, fmi2FMUstate s, size_t *n)
OK(fmi2SerializeFMUstate, fmi2FMUstate s, fmi2Byte b[], size_t n)
OK(fmi2DeSerializeFMUstate, const fmi2Byte b[], size_t n, fmi2FMUstate *s)
OK(fmi2GetDirectionalDerivative, REFS, const fmi2ValueReference k[], size_t m, const fmi2Real a[],
   fmi2Real b[])
OK(fmi2SetRealInputDerivatives, REFS, const fmi2Integer o[], const fmi2Real v[])
OK(fmi2GetRealOutputDerivatives, REFS, const fmi2Integer o[], fmi2Real v[])
OK(fmi2GetStatus, const fmi2StatusKind s, fmi2Status *v)
OK(fmi2GetIntegerStatus, const fmi2StatusKind s, fmi2Integer *v)
OK(fmi2GetStringStatus, const fmi2StatusKind s, fmi2String *v)
