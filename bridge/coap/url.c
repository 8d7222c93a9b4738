#include "bridge/coap/url.h"

#include "base/memory.h"

#include <netdb.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct coap_lookup {
    struct loop *loop;
    struct coap_url url;
    coap_lookup_done *done;
    void *context;
    struct loop_message message;

    struct sockaddr_storage address;
    int error;

    /* Under `lock`. Whichever side comes second frees a look-up that was cancelled. */
    bool finished, cancelled;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

bool coap_url_parse_authority(const char *text, bool secure, struct coap_url *url)
{
    size_t length = strcspn(text, "/");
    int port = secure ? COAP_SECURE_PORT : COAP_PORT;

    *url = (struct coap_url){.secure = secure};
    if ((text[length] && text[length + 1]) || !endpoint_parse(text, length, url->host, &port))
        return false;
    url->port = (uint16_t)port;
    return true;
}

bool coap_url_parse(const char *text, struct coap_url *url)
{
    if (strncmp(text, "coap://", 7) == 0)
        return coap_url_parse_authority(text + 7, false, url);
    return strncmp(text, "coaps://", 8) == 0 && coap_url_parse_authority(text + 8, true, url);
}

static int resolve(const struct coap_url *url, int flags, struct sockaddr_storage *address)
{
    struct addrinfo hints = {.ai_socktype = SOCK_DGRAM, .ai_flags = flags | AI_NUMERICSERV};
    struct addrinfo *found;
    char port[8];

    snprintf(port, sizeof port, "%u", url->port);
    int error = getaddrinfo(url->host, port, &hints, &found);
    if (error)
        return error;

    /* UDP cannot tell which of a name's addresses listens, and the IPv4 one is the likelier. */
    const struct addrinfo *chosen = found;
    for (const struct addrinfo *other = found->ai_next; other; other = other->ai_next)
        if (chosen->ai_family != AF_INET && other->ai_family == AF_INET)
            chosen = other;
    memset(address, 0, sizeof *address);
    memcpy(address, chosen->ai_addr, chosen->ai_addrlen);
    freeaddrinfo(found);
    return 0;
}

bool coap_url_address(const struct coap_url *url, struct sockaddr_storage *address)
{
    return resolve(url, AI_NUMERICHOST, address) == 0;
}

static void deliver(void *context)
{
    struct coap_lookup *lookup = context;

    pthread_mutex_lock(&lock); /* until the thread has let go of it */
    struct coap_lookup result = *lookup;
    pthread_mutex_unlock(&lock);
    free(lookup);
    if (result.error)
        result.done(result.context, NULL, gai_strerror(result.error));
    else
        result.done(result.context, &result.address, NULL);
}

static void finish(struct coap_lookup *lookup)
{
    pthread_mutex_lock(&lock);
    lookup->finished = true;
    if (lookup->cancelled)
        free(lookup);
    else
        loop_post(lookup->loop, &lookup->message);
    pthread_mutex_unlock(&lock);
}

static void *look_up(void *context)
{
    struct coap_lookup *lookup = context;

    lookup->error = resolve(&lookup->url, 0, &lookup->address);
    finish(lookup);
    return NULL;
}

static bool start_thread(struct coap_lookup *lookup)
{
    pthread_t thread;
    sigset_t all, before;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    bool started = pthread_create(&thread, NULL, look_up, lookup) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (started)
        pthread_detach(thread);
    return started;
}

struct coap_lookup *coap_lookup_start(struct loop *loop, const struct coap_url *url,
                                      coap_lookup_done *done, void *context)
{
    struct coap_lookup *lookup = memory_zeroed(1, sizeof *lookup);

    *lookup = (struct coap_lookup){.loop = loop, .url = *url, .done = done, .context = context};
    lookup->message = (struct loop_message){.deliver = deliver, .context = lookup};
    if (!coap_url_address(url, &lookup->address)) {
        if (start_thread(lookup))
            return lookup;
        lookup->error = EAI_AGAIN;
    }
    lookup->finished = true;
    loop_post(loop, &lookup->message);
    return lookup;
}

void coap_lookup_cancel(struct coap_lookup *lookup)
{
    if (!lookup)
        return;
    pthread_mutex_lock(&lock);
    lookup->cancelled = true;
    if (lookup->finished) {
        loop_withdraw(lookup->loop, &lookup->message);
        free(lookup);
    }
    pthread_mutex_unlock(&lock);
}
