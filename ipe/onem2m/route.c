#include "ipe/onem2m/route.h"

#include "base/thread.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* The thread's own, so that nobody has to wait for it. */
struct lookup {
    struct m2m_url cse;
    struct m2m_address address;
    int pipe;
};

/* Writes the address to the pipe, or nothing if there is none. */
static void *look_up(void *context)
{
    struct lookup *lookup = context;
    if (m2m_socket_find_host(&lookup->address, &lookup->cse, false) &&
        write(lookup->pipe, &lookup->address, sizeof lookup->address) < 0) {
        /* The client has been closed. */
    }
    close(lookup->pipe);
    free(lookup);
    return NULL;
}

void m2m_route_stop(struct m2m_route *route)
{
    if (!route->lookup.watching)
        return;
    loop_watch_stop(route->loop, &route->lookup);
    close(route->lookup.fd);
}

static void on_result(void *context, unsigned events)
{
    (void)events;
    struct m2m_route *route = context;
    struct m2m_address found;
    bool is_new = read(route->lookup.fd, &found, sizeof found) == sizeof found &&
                  strcmp(found.host, route->address.host) != 0;
    m2m_route_stop(route);
    if (is_new) {
        route->address = found;
        m2m_inbox_reconnected(route->inbox);
    }
}

/* If it cannot be started, the next call tries again. */
static void start_lookup(struct m2m_route *route)
{
    int ends[2];
    struct lookup *lookup = malloc(sizeof *lookup);
    if (!lookup || pipe2(ends, O_CLOEXEC) != 0) {
        free(lookup);
        return;
    }
    *lookup = (struct lookup){*route->cse, route->address, ends[1]};
    route->lookup = (struct loop_watch){.ready = on_result, .context = route};
    if (loop_watch_start(route->loop, &route->lookup, ends[0], LOOP_READABLE) &&
        thread_start_detached(look_up, lookup))
        return;
    loop_watch_stop(route->loop, &route->lookup);
    close(ends[0]);
    close(ends[1]);
    free(lookup);
}

bool m2m_route_set_socket(struct m2m_route *route, int listening)
{
    bool known = m2m_socket_address(listening, &route->address);
    route->wildcard = !route->address.host[0];
    return known;
}

bool m2m_route_put_address(struct m2m_route *route, struct buf *out)
{
    if (route->wildcard && !m2m_socket_find_host(&route->address, route->cse, true) &&
        !route->lookup.watching)
        start_lookup(route);
    if (route->address.host[0])
        m2m_url_put_authority(out, route->address.host, route->address.port);
    return route->address.host[0] != '\0';
}

bool m2m_route_is_being_found(const struct m2m_route *route)
{
    return route->lookup.watching && !route->address.host[0];
}
