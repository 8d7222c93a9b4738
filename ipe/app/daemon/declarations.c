#include "ipe/app/daemon/declarations.h"

#include "base/members.h"
#include "base/memory.h"
#include "base/state.h"
#include "ipe/app/config/export.h"
#include "sdt/flex.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

void declarations_save(const char *state_dir, const struct config *config)
{
    struct buf text = {0};
    char *path = memory_format("%s/declarations.fcp", state_dir);
    config_export(&text, config, sdt_flex_export_acme);
    if (!state_keep_file(path, members_text(&text)))
        log_warning("%s cannot be saved, so a CSE that follows it will not learn of new points: "
                    "%s; make stateDir writable and give it room",
                    path, strerror(errno));
    free(path);
    buf_free(&text);
}
