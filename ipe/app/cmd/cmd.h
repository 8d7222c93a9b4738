/* The gateway's commands, and what they share beyond base/command.h. Main thread only. */
#ifndef IPE_APP_CMD_CMD_H
#define IPE_APP_CMD_CMD_H

#include "base/command.h"
#include "ipe/app/config/config.h"

#define CMD_CONFIG_OPTION                                                                          \
    {                                                                                              \
        "config", "FILE", "the gateway file; by default the service's", 'c'                        \
    }
#define CMD_FRAMES_OPTION                                                                          \
    {                                                                                              \
        "frames", NULL, "show each frame on stderr, in hex", 0                                     \
    }

extern const struct cmd cmd_run, cmd_status, cmd_check, cmd_plan, cmd_read, cmd_write, cmd_probe,
    cmd_scan, cmd_import, cmd_export, cmd_profiles, cmd_reload, cmd_trace, cmd_history, cmd_backup,
    cmd_restore;

/* The path of --config, or else of the installed service's gateway file. NULL, having said so, if
 * there is neither. */
const char *cmd_config_path(const struct cmd_call *call);

/* Load that file. NULL, having printed every error, if there is none or it is bad. */
struct config *cmd_load_config(const struct cmd_call *call);
struct config *cmd_load_config_with_secrets(const struct cmd_call *call);

#endif
