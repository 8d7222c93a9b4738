import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.*;
import java.net.InetAddress;
import java.util.*;
import java.util.concurrent.*;
import java.util.concurrent.atomic.AtomicLong;
import org.eclipse.californium.core.config.CoapConfig;
import org.eclipse.californium.elements.config.UdpConfig;
import org.eclipse.leshan.client.LeshanClient;
import org.eclipse.leshan.client.LeshanClientBuilder;
import org.eclipse.leshan.client.engine.DefaultRegistrationEngineFactory;
import org.eclipse.leshan.client.object.Device;
import org.eclipse.leshan.client.object.Security;
import org.eclipse.leshan.client.resource.*;
import org.eclipse.leshan.client.servers.LwM2mServer;
import org.eclipse.leshan.core.ResponseCode;
import org.eclipse.leshan.core.link.lwm2m.attributes.*;
import org.eclipse.leshan.core.model.*;
import org.eclipse.leshan.core.node.*;
import org.eclipse.leshan.core.observation.*;
import org.eclipse.leshan.core.request.*;
import org.eclipse.leshan.core.request.argument.Arguments;
import org.eclipse.leshan.core.response.*;
import org.eclipse.leshan.core.util.datatype.ULong;
import org.eclipse.leshan.server.*;
import org.eclipse.leshan.server.model.VersionedModelProvider;
import org.eclipse.leshan.server.observation.ObservationListener;
import org.eclipse.leshan.server.registration.*;
import org.eclipse.leshan.servers.security.*;
import org.eclipse.leshan.transport.californium.client.endpoint.*;
import org.eclipse.leshan.transport.californium.client.endpoint.coap.*;
import org.eclipse.leshan.transport.californium.client.endpoint.coaps.*;
import org.eclipse.leshan.transport.californium.server.endpoint.*;
import org.eclipse.leshan.transport.californium.server.endpoint.coap.*;
import org.eclipse.leshan.transport.californium.server.endpoint.coaps.*;

/**
 * Any number of Leshan's servers and clients in one JVM, on loopback. Its arguments are folders of
 * object descriptions. Each line of input is a command in JSON, and gets one line of output.
 * harness/leshan.py is the other end.
 */
public class Leshan {
    static final ObjectMapper JSON = new ObjectMapper();
    static final HexFormat HEX = HexFormat.of();
    static final long PATIENCE = 30_000;
    static final List<ObjectModel> MODELS = new ArrayList<>(ObjectLoader.loadDefault());
    static final Map<String, Peer> PEERS = new HashMap<>();

    abstract static class Peer {
        final List<Object> events = new CopyOnWriteArrayList<>();

        abstract Object run(String command, JsonNode arguments) throws Exception;
    }

    public static void main(String[] folders) throws Exception {
        for (String folder : folders)
            MODELS.addAll(ObjectLoader.loadObjectsFromDir(new File(folder)));
        var input = new BufferedReader(new InputStreamReader(System.in, "UTF-8"));
        var output = new PrintStream(System.out, true, "UTF-8");
        for (String line; (line = input.readLine()) != null;) {
            Map<String, Object> answer = new HashMap<>();
            try {
                answer.put("result", run(JSON.readTree(line)));
            } catch (Exception problem) {
                problem.printStackTrace();
                answer.put("error", problem.toString());
            }
            output.println(JSON.writeValueAsString(answer));
        }
        System.exit(0);
    }

    static Object run(JsonNode arguments) throws Exception {
        String command = arguments.get("command").asText();
        String name = arguments.get("peer").asText();
        switch (command) {
            case "server" -> PEERS.put(name, new Server(arguments));
            case "client" -> PEERS.put(name, new Client(arguments));
            default -> {
                Peer peer = PEERS.get(name);
                return command.equals("events") ? peer.events : peer.run(command, arguments);
            }
        }
        return null;
    }

    static ResourceModel modelOf(LwM2mPath path) {
        return MODELS.stream().filter(model -> model.id.equals(path.getObjectId())).findFirst()
            .orElseThrow().resources.get(path.getResourceId());
    }

    static Object valueOf(ResourceModel.Type type, JsonNode value) {
        return switch (type) {
            case INTEGER -> value.asLong();
            case UNSIGNED_INTEGER -> ULong.valueOf(value.asText());
            case FLOAT -> value.asDouble();
            case BOOLEAN -> value.asBoolean();
            case OPAQUE -> HEX.parseHex(value.asText());
            case TIME -> new Date(value.asLong() * 1000);
            case OBJLNK -> ObjectLink.decodeFromString(value.asText());
            default -> value.asText();
        };
    }

    /** An object of values by their numbers stands for a multiple resource. */
    static LwM2mResource resourceOf(LwM2mPath path, JsonNode value) {
        ResourceModel.Type type = modelOf(path).type;
        if (!value.isObject())
            return LwM2mSingleResource.newResource(path.getResourceId(), valueOf(type, value), type);
        Map<Integer, Object> values = new TreeMap<>();
        value.properties().forEach(
            each -> values.put(Integer.valueOf(each.getKey()), valueOf(type, each.getValue())));
        return LwM2mMultipleResource.newResource(path.getResourceId(), values, type);
    }

    static Object plain(Object node) {
        if (node instanceof Map<?, ?> children) {
            Map<String, Object> result = new TreeMap<>();
            children.forEach((key, child) -> result.put(key.toString(), plain(child)));
            return result;
        }
        if (node instanceof LwM2mObject object) return plain(object.getInstances());
        if (node instanceof LwM2mObjectInstance instance) return plain(instance.getResources());
        if (node instanceof LwM2mMultipleResource resource) return plain(resource.getInstances());
        if (node instanceof LwM2mResource resource) return plain(resource.getValue());
        if (node instanceof LwM2mResourceInstance element) return plain(element.getValue());
        if (node instanceof byte[] bytes) return HEX.formatHex(bytes);
        if (node instanceof Date time) return time.getTime() / 1000;
        if (node instanceof ObjectLink link) return link.encodeToString();
        if (node instanceof ULong number) return number.toBigInteger();
        return node;
    }

    static ContentFormat formatOf(JsonNode arguments) {
        JsonNode name = arguments.path("format");
        return name.isTextual() ? ContentFormat.fromName(name.asText()) : null;
    }

    static List<String> pathsOf(JsonNode arguments) {
        List<String> paths = new ArrayList<>();
        arguments.get("paths").forEach(path -> paths.add(path.asText()));
        return paths;
    }

    static class Server extends Peer implements RegistrationListener, ObservationListener {
        final LeshanServer server;
        final AtomicLong notifications = new AtomicLong();
        final boolean onlyCounts;

        Server(JsonNode arguments) throws Exception {
            onlyCounts = arguments.path("onlyCounts").asBoolean();
            var keys = new InMemorySecurityStore();
            for (var key : arguments.get("keys").properties())
                keys.add(SecurityInfo.newPreSharedKeyInfo(
                    key.getKey(), key.getKey(), HEX.parseHex(key.getValue().asText())));
            var endpoints = new CaliforniumServerEndpointsProvider.Builder(
                new CoapServerProtocolProvider(), new CoapsServerProtocolProvider());
            endpoints.setConfiguration(settings -> {
                settings.set(UdpConfig.UDP_RECEIVE_BUFFER_SIZE, 4 << 20);
                settings.set(CoapConfig.MAX_RESOURCE_BODY_SIZE, 1 << 16);
            });
            endpoints.addEndpoint(arguments.get("url").asText());
            server = new LeshanServerBuilder().setSecurityStore(keys)
                .setObjectModelProvider(new VersionedModelProvider(MODELS))
                .setEndpointsProviders(endpoints.build()).build();
            server.getRegistrationService().addListener(this);
            server.getObservationService().addListener(this);
            server.start();
        }

        static Map<String, Object> describe(LwM2mResponse response) {
            Map<String, Object> result = new HashMap<>();
            result.put("code", response == null ? 0 : response.getCode().getCode());
            result.put("message", response == null ? null : response.getErrorMessage());
            if (response instanceof ReadResponse read) result.put("value", plain(read.getContent()));
            if (response instanceof ReadCompositeResponse read)
                result.put("value", plain(read.getContent()));
            if (response instanceof DiscoverResponse found && found.isSuccess())
                result.put("value", Arrays.stream(found.getObjectLinks())
                    .map(link -> link.toCoreLinkFormat()).toList());
            return result;
        }

        DownlinkDeviceManagementRequest<?> requestOf(String command, JsonNode arguments)
            throws Exception {
            String path = arguments.path("path").asText();
            ContentFormat format = formatOf(arguments);
            JsonNode value = arguments.get("value");
            return switch (command) {
                case "read" -> new ReadRequest(format, path);
                case "observe" -> new ObserveRequest(format, path);
                case "discover" -> new DiscoverRequest(path);
                case "execute" -> new ExecuteRequest(path, value.asText());
                case "attributes" -> new WriteAttributesRequest(path, new LwM2mAttributeSet(
                    new DefaultLwM2mAttributeParser().parseUriQuery(value.asText())));
                case "write" -> new WriteRequest(WriteRequest.Mode.REPLACE, format, path,
                    resourceOf(new LwM2mPath(path), value));
                case "update" -> {
                    var instance = new LwM2mPath(path);
                    List<LwM2mResource> resources = new ArrayList<>();
                    value.properties().forEach(each -> resources.add(resourceOf(
                        instance.append(Integer.parseInt(each.getKey())), each.getValue())));
                    yield new WriteRequest(WriteRequest.Mode.UPDATE, format, path,
                        new LwM2mObjectInstance(instance.getObjectInstanceId(), resources));
                }
                case "readComposite" -> new ReadCompositeRequest(format, format, pathsOf(arguments));
                case "writeComposite" -> {
                    Map<LwM2mPath, LwM2mNode> nodes = new HashMap<>();
                    value.properties().forEach(each -> nodes.put(new LwM2mPath(each.getKey()),
                        resourceOf(new LwM2mPath(each.getKey()), each.getValue())));
                    yield new WriteCompositeRequest(format, nodes, null);
                }
                default -> throw new IllegalArgumentException(command);
            };
        }

        Object run(String command, JsonNode arguments) throws Exception {
            if (command.equals("stop")) {
                server.destroy();
                return null;
            }
            if (command.equals("notifications"))
                return notifications.get();
            Registration client =
                server.getRegistrationService().getByEndpoint(arguments.get("endpoint").asText());
            if (command.equals("links"))
                return client == null ? null : Arrays.stream(client.getObjectLinks())
                    .map(link -> link.getUriReference()).toList();
            if (command.equals("forget"))
                return server.getObservationService().cancelObservations(client);
            if (command.equals("cancel")) {
                var observation = server.getObservationService().getObservations(client).iterator();
                return describe(server.send(client,
                    new CancelObservationRequest((SingleObservation) observation.next()), PATIENCE));
            }
            return describe(server.send(client, requestOf(command, arguments), PATIENCE));
        }

        public void registered(Registration client, Registration before, Collection<Observation> lost) {
            events.add(Map.of("event", "registered", "endpoint", client.getEndpoint()));
        }

        public void updated(RegistrationUpdate update, Registration client, Registration before) {
            events.add(Map.of("event", "updated", "endpoint", client.getEndpoint()));
        }

        public void unregistered(Registration client, Collection<Observation> lost, boolean expired,
            Registration after) {
            events.add(Map.of("event", expired ? "expired" : after == null ? "deregistered" : "replaced",
                "endpoint", client.getEndpoint()));
        }

        public void onResponse(SingleObservation observation, Registration client,
            ObserveResponse response) {
            notifications.incrementAndGet();
            if (onlyCounts)
                return;
            var event = describe(response);
            event.putAll(Map.of("event", "notified", "path", observation.getPath().toString(),
                "time", System.nanoTime() / 1e9));
            events.add(event);
        }

        public void onError(Observation observation, Registration client, Exception problem) {
            events.add(Map.of("event", "undecodable", "message", problem.toString()));
        }

        public void onResponse(CompositeObservation observation, Registration client,
            ObserveCompositeResponse response) {}

        public void newObservation(Observation observation, Registration client) {}

        public void cancelled(Observation observation) {}
    }

    /** An object instance that holds whatever it is given, and refuses what it is told to. */
    static class Instance extends BaseInstanceEnabler {
        final Client client;
        final LwM2mPath path;
        final Map<Integer, LwM2mResource> resources = new ConcurrentHashMap<>();
        final Set<Integer> ids = new TreeSet<>();

        Instance(Client client, LwM2mPath path) {
            super(path.getObjectInstanceId());
            this.client = client;
            this.path = path;
        }

        ResponseCode refusal(int id) {
            return client.refusals.get(path.append(id).toString());
        }

        public List<Integer> getAvailableResourceIds(ObjectModel model) {
            return List.copyOf(ids);
        }

        public ReadResponse read(LwM2mServer server, int id) {
            return resources.containsKey(id) ? ReadResponse.success(resources.get(id))
                                             : ReadResponse.notFound();
        }

        public WriteResponse write(LwM2mServer server, boolean replace, int id, LwM2mResource value) {
            if (refusal(id) != null)
                return new WriteResponse(refusal(id), null);
            client.events.add(Map.of("path", path.append(id).toString(), "written", plain(value)));
            resources.put(id, value);
            fireResourceChange(id);
            return WriteResponse.success();
        }

        public ExecuteResponse execute(LwM2mServer server, int id, Arguments arguments) {
            if (refusal(id) != null)
                return new ExecuteResponse(refusal(id), null);
            client.events.add(Map.of("path", path.append(id).toString(),
                "executed", Objects.toString(arguments.serialize(), "")));
            return ExecuteResponse.success();
        }
    }

    static class Client extends Peer {
        final LeshanClient client;
        final Map<LwM2mPath, Instance> instances = new TreeMap<>();
        final Map<String, ResponseCode> refusals = new ConcurrentHashMap<>();

        Client(JsonNode arguments) throws Exception {
            var objects = new ObjectsInitializer(new StaticModel(MODELS));
            String url = arguments.get("url").asText();
            objects.setInstancesForObject(0, !url.startsWith("coaps") ? Security.noSec(url, 1)
                : Security.psk(url, 1, arguments.get("identity").asText().getBytes(),
                    HEX.parseHex(arguments.get("key").asText())));
            objects.setInstancesForObject(
                1, new org.eclipse.leshan.client.object.Server(1, arguments.get("lifetime").asLong()));
            objects.setInstancesForObject(3, new Device("Eclipse", "Leshan", "1"));
            set(arguments.get("values"));
            for (int id : instances.keySet().stream().map(LwM2mPath::getObjectId).distinct().toList()) {
                objects.setClassForObject(id, SimpleInstanceEnabler.class);
                objects.setInstancesForObject(id, instances.values().stream()
                    .filter(each -> each.path.getObjectId() == id).toArray(Instance[]::new));
            }

            var engine = new DefaultRegistrationEngineFactory()
                .setQueueMode(arguments.get("queueMode").asBoolean()).setRetryWaitingTimeInMs(1000);
            engine.setCommunicationPeriod(arguments.get("updateEvery").asInt() * 1000);
            var endpoints = new CaliforniumClientEndpointsProvider.Builder(
                new CoapClientProtocolProvider(), new CoapsClientProtocolProvider());
            endpoints.setClientAddress(InetAddress.getByName("127.0.0.1"));
            client = new LeshanClientBuilder(arguments.get("endpoint").asText())
                .setObjects(objects.createAll()).setRegistrationEngineFactory(engine)
                .setEndpointsProviders(endpoints.build()).build();
            client.start();
        }

        /** A null stands for a resource that has no value, such as an executable one. */
        void set(JsonNode values) {
            for (var each : values.properties()) {
                var path = new LwM2mPath(each.getKey());
                Instance instance = instances.computeIfAbsent(
                    path.toObjectInstancePath(), at -> new Instance(this, at));
                instance.ids.add(path.getResourceId());
                if (!each.getValue().isNull())
                    instance.resources.put(path.getResourceId(), resourceOf(path, each.getValue()));
                if (client != null)
                    instance.fireResourceChange(path.getResourceId());
            }
        }

        Object run(String command, JsonNode arguments) throws Exception {
            switch (command) {
                case "set" -> set(arguments.get("values"));
                case "refuse" -> refusals.put(arguments.get("path").asText(),
                    ResponseCode.fromCode(arguments.get("code").asInt()));
                case "update" -> client.triggerRegistrationUpdate();
                case "remove" -> client.getObjectTree().removeObjectEnabler(arguments.get("id").asInt());
                case "stop" -> client.destroy(arguments.get("deregister").asBoolean());
                case "send" -> {
                    LwM2mServer server = client.getRegisteredServers().values().iterator().next();
                    return client.getSendService()
                        .sendData(server, formatOf(arguments), pathsOf(arguments), PATIENCE)
                        .getCode().getCode();
                }
                default -> throw new IllegalArgumentException(command);
            }
            return null;
        }
    }
}
