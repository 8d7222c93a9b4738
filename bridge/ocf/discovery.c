/* Multicast discovery. Each address that answers and is no online device's is asked for /oic/d.
 * It is then a device that has moved, or one that has restarted with a new identity, or a new one.
 * NodeIds must never pass to another device, so in doubt it is a new one. */
#include "bridge/ocf/client.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_CANDIDATES 256
#define LONGEST_BASE_NAME 48
#define DECISION_PERIOD (100 * USEC_PER_MS)
#define SAVE_DELAY (200 * USEC_PER_MS)

struct candidate {
    struct ocf_discovery *discovery;
    struct candidate *next;
    struct sockaddr_storage address;
    struct coap_peer *peer; /* NULL once it has answered */
    struct ocf_identity identity;
    usec_t identified;
};

struct ocf_discovery {
    struct ocf_client *client;
    struct loop_timer round, decision, save;
    uint64_t token;
    struct candidate *candidates;
    size_t candidate_count;
    int send_errors[OCF_MAX_INTERFACES], save_error;
    bool is_full;
    uint64_t last_refused; /* so that one faulty device does not fill the log */
};

static void drop(struct candidate *candidate)
{
    struct candidate **slot = &candidate->discovery->candidates;

    while (*slot != candidate)
        slot = &(*slot)->next;
    *slot = candidate->next;
    candidate->discovery->candidate_count--;
    coap_peer_close(candidate->peer);
    free(candidate);
}

static struct ocf_device *find_identity(const struct ocf_client *client,
                                        const struct ocf_identity *identity)
{
    struct ocf_device *found = NULL;

    /* The logical devices of one product may share a piid, so that counts only with the name. */
    for (struct ocf_device *device = client->devices; device; device = device->next) {
        if (strcmp(device->identity.di, identity->di) == 0)
            return device;
        if (ocf_identity_same(&device->identity, identity) &&
            strcmp(device->identity.n, identity->n) == 0)
            found = device;
    }
    return found;
}

bool ocf_discovery_is_other(const struct ocf_device *device, const struct ocf_identity *identity)
{
    if (!device->identity.di[0] || strcmp(device->identity.di, identity->di) == 0)
        return false;
    const struct ocf_device *owner = find_identity(device->client, identity);

    /* A device of the file may be replaced by an unknown one, and two entries may share a URL. */
    if (device->is_configured)
        return owner && !(owner->is_configured && owner->url.port == device->url.port &&
                          strcmp(owner->url.host, device->url.host) == 0);
    return owner ? owner != device : strcmp(device->identity.n, identity->n) != 0;
}

/* "Desk lamp" gives Desk-lamp, or Desk-lamp-2 if that is taken. */
static void choose_name(const struct ocf_client *client, const char *n,
                        char name[READER_MAX_NAME + 1])
{
    char base[LONGEST_BASE_NAME + 1] = "";
    size_t length = 0;

    for (const char *at = n; *at && length < LONGEST_BASE_NAME; at++) {
        if (isascii(*at) && isalnum((unsigned char)*at))
            base[length++] = *at;
        else if (length > 0 && base[length - 1] != '-')
            base[length++] = '-';
    }
    if (length > 0 && base[length - 1] == '-')
        base[length - 1] = '\0';
    if (length == 0)
        strcpy(base, "device");
    snprintf(name, READER_MAX_NAME + 1, "%s", base);
    for (unsigned number = 2; ocf_client_find(client, name); number++)
        snprintf(name, READER_MAX_NAME + 1, "%s-%u", base, number);
}

static void add_device(struct ocf_discovery *discovery, const struct candidate *candidate)
{
    char name[READER_MAX_NAME + 1], url[OCF_URL_SIZE];

    ocf_address_url(&candidate->address, url);
    if (discovery->client->device_count == OCF_MAX_DEVICES) {
        if (!discovery->is_full)
            log_warning("the OCF device at %s is left out, since there are %d already", url,
                        OCF_MAX_DEVICES);
        discovery->is_full = true;
        return;
    }
    choose_name(discovery->client, candidate->identity.n, name);
    struct ocf_device *device = ocf_client_add(discovery->client, name);

    log_info("discovered the OCF device %s at %s", name, url);
    device->identity = candidate->identity;
    device->last_address = candidate->address;
    ocf_discovery_remember(discovery);
    ocf_device_start(device);
}

static bool is_namesake(const struct ocf_device *device, const struct candidate *candidate)
{
    return ocf_same_host(&device->last_address, &candidate->address) &&
           strcmp(device->identity.n, candidate->identity.n) == 0;
}

/* Whether the candidate could be that device, whose state must then be fresh before we decide. */
static bool could_be(const struct ocf_device *device, const struct candidate *candidate)
{
    const struct ocf_device *owner = find_identity(device->client, &candidate->identity);

    if (owner)
        return device == owner;
    return is_namesake(device, candidate) ||
           (device->is_configured &&
            (!device->is_online || ocf_same_host(&device->last_address, &candidate->address)));
}

/* The only device with that host and name, if it is silent. */
static struct ocf_device *find_restarted(const struct ocf_client *client,
                                         const struct candidate *candidate)
{
    struct ocf_device *found = NULL;

    for (struct ocf_device *device = client->devices; device; device = device->next) {
        if (!is_namesake(device, candidate))
            continue;
        if (found)
            return NULL;
        found = device;
    }
    return found && !found->is_online ? found : NULL;
}

/* False while it is too early to tell. */
static bool decide(struct ocf_discovery *discovery, const struct candidate *candidate)
{
    struct ocf_client *client = discovery->client;
    bool is_early = false;

    for (struct ocf_device *device = client->devices; device; device = device->next) {
        if (device->checked > candidate->identified || !could_be(device, candidate))
            continue;
        is_early = true;
        if (device->walk.began <= candidate->identified)
            ocf_device_check(device);
    }
    if (is_early)
        return false;
    struct ocf_device *device = find_identity(client, &candidate->identity);

    if (!device)
        device = find_restarted(client, candidate);
    if (!device) {
        add_device(discovery, candidate);
    } else if (!device->is_online) {
        device->identity = candidate->identity;
        device->last_address = candidate->address;
        ocf_discovery_remember(discovery);
        ocf_device_move(device, &candidate->address);
    }
    return true;
}

static void decide_all(void *context)
{
    struct ocf_discovery *discovery = context;

    for (struct candidate *candidate = discovery->candidates, *next; candidate; candidate = next) {
        next = candidate->next;
        if (candidate->peer)
            continue;
        if (decide(discovery, candidate))
            drop(candidate);
        else
            loop_timer_start(discovery->client->loop, &discovery->decision,
                             clock_monotonic() + DECISION_PERIOD);
    }
}

static void identified(void *context, const struct coap_result *result)
{
    struct candidate *candidate = context;
    struct ocf_discovery *discovery = candidate->discovery;
    char problem[OCF_PROBLEM_SIZE], url[OCF_URL_SIZE];
    UA_StatusCode status;
    struct cbor_item *reply = ocf_decode(result, &status, problem);
    bool is_device = ocf_identity_read(reply, &candidate->identity);
    const struct ocf_device *known =
        is_device ? find_identity(discovery->client, &candidate->identity) : NULL;

    if (!is_device) {
        uint64_t digest = text_hash(TEXT_HASH_START, ocf_address_url(&candidate->address, url));

        log_at(digest == discovery->last_refused ? LOG_LEVEL_DEBUG : LOG_LEVEL_WARNING,
               "%s answered discovery, but its /oic/d is of no use: %s", url,
               reply ? "it has no di" : problem);
        discovery->last_refused = digest;
    }
    cbor_free(reply);
    /* A device with both IP versions answers twice in every round. */
    if (!is_device || (known && known->is_online &&
                       known->last_address.ss_family != candidate->address.ss_family)) {
        drop(candidate);
        return;
    }
    coap_peer_close(candidate->peer);
    candidate->peer = NULL;
    candidate->identified = clock_monotonic();
    loop_timer_start(discovery->client->loop, &discovery->decision, 0);
}

static bool is_known(const struct ocf_discovery *discovery, const struct sockaddr_storage *address)
{
    for (const struct ocf_device *each = discovery->client->devices; each; each = each->next) {
        if (each->is_online && ocf_same_address(&each->last_address, address))
            return true;
    }
    for (const struct candidate *each = discovery->candidates; each; each = each->next) {
        if (ocf_same_address(&each->address, address))
            return true;
    }
    return false;
}

void ocf_discovery_probe_answered(struct ocf_discovery *discovery, uint64_t token,
                                  const struct sockaddr_storage *from)
{
    static const struct coap_peer_events no_events = {0};

    if (token != discovery->token || discovery->candidate_count == MAX_CANDIDATES ||
        is_known(discovery, from))
        return;
    struct candidate *candidate = memory_zeroed(1, sizeof *candidate);
    const struct coap_message request = ocf_get(OCF_DEVICE_HREF, false);

    *candidate =
        (struct candidate){.discovery = discovery, .next = discovery->candidates, .address = *from};
    discovery->candidates = candidate;
    discovery->candidate_count++;
    candidate->peer = coap_peer_open(discovery->client->stack, &no_events, candidate);
    (void)coap_peer_connect(candidate->peer, from, NULL); /* or the request fails, and says why */
    coap_peer_ask(candidate->peer, &request, USEC_NEVER, identified, candidate);
}

static void start_round(void *context)
{
    struct ocf_discovery *discovery = context;
    struct ocf_client *client = discovery->client;
    const struct ocf_discovery_settings *settings = &client->discovery_settings;

    for (size_t i = 0; settings->interfaces[i]; i++) {
        bool is_sent = ocf_probe_groups(client->probe, settings->interfaces[i], settings->port,
                                        discovery->token);
        int error = is_sent ? 0 : errno;

        if (error && error != discovery->send_errors[i])
            log_warning("OCF discovery cannot send on %s: %s; check ocf.discovery.interfaces",
                        settings->interfaces[i], strerror(error));
        discovery->send_errors[i] = error;
    }
    if (discovery->save_error)
        ocf_discovery_remember(discovery);
    loop_timer_start(client->loop, &discovery->round, clock_monotonic() + settings->period);
}

static void save(void *context)
{
    struct ocf_discovery *discovery = context;
    int error = ocf_store_save(discovery->client) ? 0 : errno;

    if (error && error != discovery->save_error)
        log_warning("%s cannot be saved, so a restart may rename discovered devices: %s; make "
                    "stateDir writable and give it room",
                    discovery->client->store_path, strerror(error));
    discovery->save_error = error;
}

void ocf_discovery_remember(struct ocf_discovery *discovery)
{
    if (discovery && !discovery->save.running)
        loop_timer_start(discovery->client->loop, &discovery->save, clock_monotonic() + SAVE_DELAY);
}

void ocf_discovery_report(const struct ocf_discovery *discovery, struct buf *problems)
{
    const struct ocf_client *client = discovery->client;

    for (size_t i = 0; client->discovery_settings.interfaces[i]; i++) {
        if (discovery->send_errors[i])
            buf_printf(problems, "OCF discovery cannot send on %s: %s\n",
                       client->discovery_settings.interfaces[i],
                       strerror(discovery->send_errors[i]));
    }
    if (discovery->save_error)
        buf_printf(problems, "%s cannot be saved: %s\n", client->store_path,
                   strerror(discovery->save_error));
    if (discovery->is_full)
        buf_printf(problems, "OCF discovery finds more than %d devices\n", OCF_MAX_DEVICES);
}

struct ocf_discovery *ocf_discovery_open(struct ocf_client *client)
{
    struct ocf_discovery *discovery = memory_zeroed(1, sizeof *discovery);

    discovery->client = client;
    discovery->token = ocf_probe_token();
    discovery->round = (struct loop_timer){.expired = start_round, .context = discovery};
    discovery->decision = (struct loop_timer){.expired = decide_all, .context = discovery};
    discovery->save = (struct loop_timer){.expired = save, .context = discovery};
    loop_timer_start(client->loop, &discovery->round, 0);
    return discovery;
}

void ocf_discovery_close(struct ocf_discovery *discovery)
{
    if (!discovery)
        return;
    if (discovery->save.running)
        save(discovery);
    for (struct candidate *candidate = discovery->candidates, *next; candidate; candidate = next) {
        next = candidate->next;
        coap_peer_close(candidate->peer);
        free(candidate);
    }
    loop_timer_stop(discovery->client->loop, &discovery->round);
    loop_timer_stop(discovery->client->loop, &discovery->decision);
    loop_timer_stop(discovery->client->loop, &discovery->save);
    free(discovery);
}
