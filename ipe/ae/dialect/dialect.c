#include "ipe/ae/dialect/dialect.h"

#include "base/memory.h"
#include "ipe/ae/dialect/commands.h"
#include "ipe/ae/dialect/containers.h"
#include "ipe/ae/dialect/generic.h"
#include "ipe/ae/dialect/memo.h"
#include "ipe/ae/dialect/notified.h"
#include "ipe/ae/flex.h"
#include "sdt/flex.h"

#include <stdlib.h>

#define IF_UNDECLARED "if it lacks the specializations, run `modbus-ipe export "
#define ACME_REMEDY                                                                                \
    IF_UNDECLARED "acme -c FILE > modbus-ipe.fcp`, put that file in the init/ folder beside its "  \
                  "acme.ini, and restart the CSE"

static const struct exchange notified = {notified_answer, notified_outgoing, notified_incoming};
static const struct exchange commands = {.answer = commands_answer};
static const struct exchange commands_beside_flex = {commands_answer, notified_outgoing,
                                                     notified_incoming};

static const struct dialect blocking = {.layout = &flex_layout, .remedy = ACME_REMEDY};

static const struct dialect with_containers = {
    .layout = &containers_layout, .exchange = &commands, .only_type = "m2m:cnt", .is_lax = true};

static const struct dialect *const with_notifications[] = {
    [CONFIG_DIALECT_STANDARD] = &(
        const struct dialect){.layout = &flex_layout, .exchange = &notified, .remedy = ACME_REMEDY},
    [CONFIG_DIALECT_CONTAINERS] = &with_containers,
    [CONFIG_DIALECT_MOBIUS] = &with_containers,
    [CONFIG_DIALECT_OM2M] =
        &(const struct dialect){
            .layout = &generic_layout,
            .exchange = &commands_beside_flex,
            .only_type = "m2m:fcnt",
            .keeps_values = true,
            .is_lax = true,
        },
    [CONFIG_DIALECT_TINYIOT] =
        &(const struct dialect){
            .layout = &flex_layout,
            .exchange = &notified,
            .standard_prefix = SDT_TWIN_PREFIX,
            .numeric_booleans = true,
            .rounds_integers = true,
            .keeps_values = true,
            .counts_children = true,
            .is_lax = true,
            .remedy = IF_UNDECLARED "tinyiot -c FILE > modbus-ipe.fcp`, put that file in its "
                                    "sdt_definitions/ folder, and restart the CSE",
        },
    [CONFIG_DIALECT_MOBIUS4] =
        &(const struct dialect){
            .layout = &flex_layout,
            .exchange = &notified,
            .rounds_integers = true,
            .is_lax = true,
            .remedy = IF_UNDECLARED "mobius4 -c FILE`, merge the result into its "
                                    "config/specializations.json, and restart the CSE",
        },
};

const struct dialect *dialect_of(const struct config *config)
{
    return config->write_mode == CONFIG_WRITES_BLOCKING ? &blocking
                                                        : with_notifications[config->dialect];
}

char *dialect_type(const struct dialect *dialect, const char *type, bool is_standard_class)
{
    const char *prefix = is_standard_class ? dialect->standard_prefix : NULL;
    return memory_format("%s%s", prefix ? prefix : "",
                         dialect->only_type ? dialect->only_type : type);
}

void dialect_forget(struct mirror *mirror)
{
    memo_free(mirror->memo);
}
