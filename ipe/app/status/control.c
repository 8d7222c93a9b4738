#include "ipe/app/status/control.h"

#include "base/status_socket.h"
#include "base/text.h"

#include <errno.h>
#include <string.h>

/* Two gateways with one AE-ID on one CSE would take each other's notifications, so that pair is
 * what names a gateway. Without a CSE, its state folder stands in. */
static const char *place_of(const struct config *config)
{
    return config->cse.url ? config->cse.url : config->state_dir;
}

static uint64_t name_of_gateway(const struct config *config)
{
    return text_hash(text_hash(TEXT_HASH_START, place_of(config)), config->cse.ae_id);
}

struct status_server *control_open(struct loop *loop, const struct config *config,
                                   const struct status_handlers *handlers)
{
    struct status_server *server = status_server_open(loop, handlers);
    if (!status_server_listen(server, name_of_gateway(config))) {
        int error = errno;
        pid_t holder = error == EADDRINUSE ? status_socket_holder(name_of_gateway(config)) : 0;
        if (holder) {
            log_error("process %ld is already running as %s on %s; stop it, or give this gateway "
                      "another ae.name",
                      (long)holder, config->cse.ae_id, place_of(config));
            status_server_close(server);
            return NULL;
        }
        log_warning("`modbus-ipe status` will not reach this process: %s; check that no other user "
                    "runs this gateway",
                    strerror(error));
    }
    (void)status_server_listen(server, status_socket_name_of_file(config->path));
    return server;
}

bool control_file_is_run(const char *path)
{
    return status_socket_is_taken(status_socket_name_of_file(path));
}

bool control_daemon_runs(const struct config *config)
{
    return status_socket_is_taken(name_of_gateway(config));
}

bool control_ask(const struct config *config, struct buf *report)
{
    return status_socket_ask(name_of_gateway(config), report);
}

bool control_ask_by_file(const char *path, struct buf *report)
{
    return status_socket_ask(status_socket_name_of_file(path), report);
}

bool control_command(const char *path, const struct config *config, const char *request,
                     struct buf *answer)
{
    if (status_socket_command(status_socket_name_of_file(path), request, answer))
        return true;
    return errno == ECONNREFUSED && config &&
           status_socket_command(name_of_gateway(config), request, answer);
}
