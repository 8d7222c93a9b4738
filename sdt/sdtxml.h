/* Smart Device Template 4.0 XML, out and in. No I/O; any thread. */
#ifndef SDT_SDTXML_H
#define SDT_SDTXML_H

#include "base/buf.h"
#include "base/diag.h"
#include "sdt/model.h"

/* Appends one Domain with a DeviceClass for each of the profiles, which may repeat. */
void sdt_xml_export(struct buf *out, const struct sdt_profile *const *profiles, size_t count);

/* Whether a file's bytes, in any encoding that the importer takes, start as XML does. */
bool sdt_xml_detect(const char *bytes, size_t length);

/* Appends a profile for one DeviceClass of a file's bytes, or for its ModuleClasses if it has none.
 * Each register's table, address and type is null, which loading reports as still to be filled in.
 * What a profile cannot express is named in comments. `device_class` chooses among several, and
 * may be NULL if there is one. Returns false, with the reasons, and then appends nothing. */
bool sdt_xml_import(struct buf *out, const char *bytes, size_t length, const char *file,
                    const char *device_class, struct diag_list *problems);

#endif
