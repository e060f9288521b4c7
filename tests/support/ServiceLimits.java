import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Makes a real broker refuse settings as managed services do, for topics whose names say so. */
public class ServiceLimits implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        String topic = request.topic();
        if (!topic.startsWith("managed")) {
            return;
        }
        for (Map.Entry<String, String> setting : request.configs().entrySet()) {
            String problem = problem(topic, setting.getKey(), setting.getValue());
            if (problem != null) {
                String told = setting.getKey() + " of " + setting.getValue() + " is " + problem;
                throw new PolicyViolationException(topic.startsWith("managed-terse") ? "Error 40002" : told);
            }
        }
    }

    private static String problem(String topic, String name, String value) {
        switch (name) {
            case "segment.bytes":
                return Long.parseLong(value) < 52428800 ? "under the minimum, 52428800." : null;
            case "max.message.bytes":
                return Long.parseLong(value) > 8388608 ? "over the maximum, 8388608." : null;
            case "min.cleanable.dirty.ratio":
                return "not to be changed";
            case "unclean.leader.election.enable":
                return topic.startsWith("managed-strict") ? "not to be changed" : null;
            case "cleanup.policy":
                return topic.startsWith("managed-basic") && value.equals("compact") ? "not on this plan" : null;
            default:
                return null;
        }
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
