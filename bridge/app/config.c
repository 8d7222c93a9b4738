/* The bridge file, but for the adapters' sections. Each part reports what is wrong and reads on, so
 * that one run shows every error. */
#include "bridge/app/app.h"

#include "base/memory.h"
#include "ipe/onem2m/config.h"

#include <errno.h>
#include <stdlib.h>

#define FORMAT_VERSION 1
#define DEFAULT_PORT 4840
#define DAY (86400 * USEC_PER_SEC)
#define COUNT(array) (sizeof(array) / sizeof *(array))

static const char *const own_keys[] = {"version", "stateDir", "logLevel", "opcua", "history"};
static const char *const opcua_keys[] = {
    "listen", "hostNames",   "security",          "allowSignOnly",  "anonymous",       "users",
    "roles",  "maxSessions", "maxMonitoredItems", "maxMessageSize", "requestDeadline", NULL,
};
static const char *const user_keys[] = {"name", "passwordFile", "role", NULL};
static const char *const role_keys[] = {"name", "permissions", NULL};
static const char *const history_keys[] = {"keep", "only", NULL};
static const char *const log_levels[] = {"error", "warning", "info", "debug", NULL};
/* In the order of the bits of `enum permission`. */
static const char *const permission_names[] = {"browse", "read", "history", "write", "call", NULL};

/* Only the folder is resolved: the file may be a link. */
static bool locate(struct bridge_config *config, const char *path)
{
    const char *slash = strrchr(path, '/');
    char *given = memory_format("%.*s.", slash ? (int)(slash + 1 - path) : 0, path);

    config->file.folder = realpath(given, NULL);
    if (!config->file.folder)
        diag_add(&config->problems, path, 0, "cannot resolve its folder: %s; check the path",
                 strerror(errno));
    free(given);
    return config->file.folder != NULL;
}

/* One bit for each choice that the list names. */
static unsigned read_choices(const struct reader *reader, const cJSON *object, const char *key,
                             const char *const *choices)
{
    const cJSON *list = reader_list(reader, object, key);
    unsigned chosen = 0;

    for (const cJSON *entry = list ? list->child : NULL; entry; entry = entry->next) {
        const char *word = cJSON_IsString(entry) ? entry->valuestring : "";
        struct buf remedy = {0};
        size_t i = 0;

        while (choices[i] && strcmp(choices[i], word) != 0)
            i++;
        if (choices[i]) {
            chosen |= 1U << i;
            continue;
        }
        reader_suggest(&remedy, word, choices);
        reader_error(reader, entry, "\"%s\" cannot hold \"%s\"; %s", key, word, buf_text(&remedy));
        buf_free(&remedy);
    }
    if (list && !list->child)
        reader_error(reader, list, "\"%s\" is empty; name at least one, such as \"%s\"", key,
                     choices[1]);
    return chosen;
}

static void read_listen(const struct reader *reader, const cJSON *opcua,
                        struct server_settings *server)
{
    const char *listen = reader_string(reader, opcua, "listen");

    server->port = DEFAULT_PORT;
    if (!listen)
        listen = "127.0.0.1";
    if (!endpoint_parse(listen, strlen(listen), server->host, &server->port))
        reader_error(reader, json_member(opcua, "listen"),
                     "\"%s\" is not an address; write it like \"127.0.0.1:4840\", or "
                     "\"0.0.0.0:4840\" for every network",
                     listen);
}

static void add_role(struct server_settings *server, const char *name, unsigned permissions)
{
    server->role_names[server->role_count] = name;
    server->role_permissions[server->role_count++] = (uint8_t)permissions;
}

static void read_role(const struct reader *reader, const cJSON *entry,
                      struct server_settings *server)
{
    if (!reader_object(reader, entry, "a role", role_keys))
        return;
    reader_require(reader, entry, "name", "\"maintenance\"");
    reader_require(reader, entry, "permissions", "[\"browse\", \"read\"]");
    const char *name = reader_name(reader, entry, "name");
    unsigned permissions = read_choices(reader, entry, "permissions", permission_names);

    for (size_t i = 0; name && i < server->role_count; i++) {
        if (strcmp(server->role_names[i], name) == 0) {
            reader_error(reader, entry,
                         "there is a role \"%s\" already; give this one another name", name);
            return;
        }
    }
    if (server->role_count == ADAPTER_MAX_ROLES)
        reader_error(reader, entry, "there can be only %d roles; let users share one",
                     ADAPTER_MAX_ROLES);
    else if (name)
        add_role(server, name, permissions);
}

static void read_user(struct bridge_config *config, const cJSON *entry)
{
    const struct reader *reader = &config->file.reader;
    struct server_settings *server = &config->server;
    const struct m2m_loader secrets = {.reader = reader,
                                       .folder = config->file.folder,
                                       .with_secrets = config->file.with_secrets,
                                       .texts = &config->secrets};

    if (!reader_object(reader, entry, "a user", user_keys))
        return;
    reader_require(reader, entry, "name", "\"scada\"");
    reader_require(reader, entry, "passwordFile", "\"scada.password\"");
    reader_require(reader, entry, "role", "\"observer\"");
    const struct server_user user = {
        .name = reader_string(reader, entry, "name"),
        .password = m2m_config_read_secret(&secrets, entry, "passwordFile"),
        .role = (size_t)reader_choice(reader, entry, "role", server->role_names, 0),
    };

    for (const cJSON *other = entry->next; user.name && other; other = other->next) {
        if (json_same(json_member(entry, "name"), json_member(other, "name")))
            reader_error(reader, other, "there is a user \"%s\" already; remove one of the two",
                         user.name);
    }
    /* Without its password, it would be the anonymous user. */
    if (user.name && user.password)
        server->users[server->user_count++] = user;
}

static void read_access(struct bridge_config *config, const cJSON *opcua)
{
    const struct reader *reader = &config->file.reader;
    struct server_settings *server = &config->server;
    const cJSON *roles = reader_list(reader, opcua, "roles");
    const cJSON *users = reader_list(reader, opcua, "users");

    add_role(server, "observer", PERMIT_BROWSE | PERMIT_READ | PERMIT_HISTORY);
    add_role(server, "operator", PERMIT_ALL);
    for (const cJSON *entry = roles ? roles->child : NULL; entry; entry = entry->next)
        read_role(reader, entry, server);
    config->file.roles = server->role_names;
    config->file.role_count = server->role_count;
    server->users = memory_zeroed((size_t)cJSON_GetArraySize(users) + 1, sizeof *server->users);
    for (const cJSON *entry = users ? users->child : NULL; entry; entry = entry->next)
        read_user(config, entry);
    int anonymous = reader_choice(reader, opcua, "anonymous", server->role_names, -1);

    if (anonymous >= 0)
        server->users[server->user_count++] =
            (struct server_user){"anonymous", NULL, (size_t)anonymous};
}

static void read_server(struct bridge_config *config, const cJSON *root)
{
    const struct reader *reader = &config->file.reader;
    struct server_settings *server = &config->server;
    const cJSON *opcua = reader_section(reader, root, "opcua", opcua_keys);
    const cJSON *history = reader_section(reader, root, "history", history_keys);
    unsigned policies = read_choices(reader, opcua, "security", server_policy_names);

    config->has_server = opcua != NULL;
    server->state_dir = config->file.state_dir;
    read_listen(reader, opcua, server);
    config->host_names = reader_strings(reader, opcua, "hostNames");
    for (size_t i = 0; i < POLICY_COUNT; i++)
        server->policies[i] = policies ? policies & 1U << i : i != POLICY_NONE;
    server->allows_sign_only = reader_bool(reader, opcua, "allowSignOnly", false);
    read_access(config, opcua);
    server->max_sessions = reader_integer(reader, opcua, "maxSessions", 1, 500, 50);
    server->max_items = reader_integer(reader, opcua, "maxMonitoredItems", 1, 1000000, 50000);
    server->max_message_size =
        reader_integer(reader, opcua, "maxMessageSize", 65536, 16 << 20, 4 << 20);
    server->request_deadline = reader_duration(reader, opcua, "requestDeadline", 100 * USEC_PER_MS,
                                               120 * USEC_PER_SEC, 10 * USEC_PER_SEC);
    if (history)
        server->history.keep =
            reader_duration(reader, history, "keep", USEC_PER_SEC, 3650 * DAY, 30 * DAY);
    server->history.only = reader_strings(reader, history, "only");
}

static bool check_root(const struct reader *reader, const cJSON *root)
{
    const char *keys[COUNT(own_keys) + BRIDGE_MAX_ADAPTERS + 1] = {0};
    int version = reader_integer(reader, root, "version", 1, INT32_MAX, FORMAT_VERSION);

    memcpy(keys, own_keys, sizeof own_keys);
    for (size_t i = 0; bridge_adapters[i]; i++)
        keys[COUNT(own_keys) + i] = bridge_adapters[i]->section;
    if (json_member(root, "buses"))
        reader_error(reader, root,
                     "this is a gateway file, not a bridge file; give it to modbus-ipe");
    else if (version != FORMAT_VERSION)
        reader_error(reader, json_member(root, "version"),
                     "the file has version %d and this program reads version %d; install a newer "
                     "ipe-bridge",
                     version, FORMAT_VERSION);
    else
        return reader_object(reader, root, "a bridge file", keys);
    return false;
}

static void read_root(struct bridge_config *config, const cJSON *root)
{
    const struct reader *reader = &config->file.reader;
    const char *state_dir = reader_string(reader, root, "stateDir");
    bool needs_no_server = false;

    config->file.state_dir =
        state_dir && state_dir[0] == '/'
            ? memory_format("%s", state_dir)
            : memory_format("%s/%s", config->file.folder, state_dir ? state_dir : "state");
    config->log_level =
        (enum log_level)reader_choice(reader, root, "logLevel", log_levels, LOG_LEVEL_INFO);
    read_server(config, root);
    for (size_t i = 0; bridge_adapters[i]; i++) {
        const cJSON *section = json_member(root, bridge_adapters[i]->section);

        if (!section)
            continue;
        config->adapters[i] = bridge_adapters[i]->load(&config->file, section);
        *(bridge_adapters[i]->needs_no_server ? &needs_no_server : &config->has_server) = true;
    }
    config->has_server = config->has_server || !needs_no_server;
}

/* NULL, with the reasons in `problems`, if the file is bad. */
static struct bridge_config *load(const char *path, bool with_secrets, struct diag_list *problems)
{
    struct bridge_config *config = memory_zeroed(1, sizeof *config);

    config->file.reader = (struct reader){path, &config->problems};
    config->file.with_secrets = with_secrets;
    config->tree = json_load_file(path, &config->problems);
    if (config->tree && locate(config, path) && check_root(&config->file.reader, config->tree))
        read_root(config, config->tree);
    if (config->problems.count == 0)
        return config;
    problems->count += config->problems.count;
    buf_puts(&problems->text, buf_text(&config->problems.text));
    bridge_config_free(config);
    return NULL;
}

void bridge_config_free(struct bridge_config *config)
{
    if (!config)
        return;
    for (size_t i = 0; bridge_adapters[i]; i++) {
        if (config->adapters[i])
            bridge_adapters[i]->free(config->adapters[i]);
    }
    m2m_config_free_texts(config->secrets);
    diag_free(&config->problems);
    cJSON_Delete(config->tree);
    free(config->host_names);
    free((void *)config->server.history.only);
    free(config->server.users);
    free((char *)config->file.folder);
    free((char *)config->file.state_dir);
    free(config);
}

struct bridge_config *bridge_config_of_call(const struct cmd_call *call, bool with_secrets)
{
    const char *path = cmd_value(call, "config");
    struct diag_list problems = {0};

    if (!path) {
        cmd_say(0, "%s needs a bridge file; give it with -c FILE", call->cmd->name);
        return NULL;
    }
    struct bridge_config *config = load(path, with_secrets, &problems);

    cmd_report(&problems);
    return config;
}
