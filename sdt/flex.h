/* How the device model appears on a CSE as flexContainers. No I/O; any thread. */
#ifndef SDT_FLEX_H
#define SDT_FLEX_H

#include "base/buf.h"
#include "base/diag.h"
#include "sdt/model.h"

#define SDT_NODN_PROPERTIES "nodnProperties"
#define SDT_CACHE_PROPERTIES "dataCacheProperties"
#define SDT_DESCRIPTION "deviceDescription"

#define SDT_READ_NAME "read"
#define SDT_READ_TYPE "mb:read"
#define SDT_READ_DEFINITION "org.modbus-ipe.action.read"
#define SDT_READ_POINTS "dataPoints"

#define SDT_FAULT_NAME "faultDetection"
#define SDT_FAULT_TYPE "cod:fauDn"
#define SDT_FAULT_DEFINITION "org.onem2m.common.moduleclass.faultDetection"

/* The IPE's own resources have names that end so, which devices and modules therefore may not. */
#define SDT_RESERVED_SUFFIX ".ipe"

/* These append a JSON object, which the CSE holds as a string. */
void sdt_flex_nodn_properties(struct buf *out, const struct sdt_module *module, int slave_id);

/* What a dashboard needs to show the device without knowing Modbus. `heartbeat` stands for modules
 * that have none of their own. `label` is the device's, or NULL. */
void sdt_flex_description(struct buf *out, const struct sdt_profile *profile, usec_t heartbeat,
                          const char *label);

/* Reports profiles that would need different declarations under one resource type. */
void sdt_flex_check_types(const struct sdt_profile *const *profiles, size_t count,
                          struct diag_list *problems);

/* The first module of `profile` that has the resource type of `module`, or NULL. */
const struct sdt_module *sdt_flex_same_type(const struct sdt_profile *profile,
                                            const struct sdt_module *module);

/* Whether no profile before profiles[index] has its resource type. */
bool sdt_flex_is_first_device(const struct sdt_profile *const *profiles, size_t index);

/* These append a CSE's declarations for the profiles, which may repeat. */

/* An .fcp file, which adds nodnProperties to the standard classes that ACME ships. */
void sdt_flex_export_acme(struct buf *out, const struct sdt_profile *const *profiles, size_t count);

/* An .fcp file. tinyIoT cannot add to a class that it ships, and refuses to change a boolean. So
 * each standard class gets a twin, whose type has this prefix ("mbcod:bat") and whose definition is
 * the standard's; and every boolean is declared so that it may also be sent as 0 or 1. */
#define SDT_TWIN_PREFIX "mb"
void sdt_flex_export_tinyiot(struct buf *out, const struct sdt_profile *const *profiles,
                             size_t count);

/* A specializations.json, with the standard classes in full, as Mobius4 ships none. */
void sdt_flex_export_mobius4(struct buf *out, const struct sdt_profile *const *profiles,
                             size_t count);

#endif
