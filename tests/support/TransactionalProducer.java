import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.Map;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringSerializer;

/** Arguments: brokers and topic. Each line of input is a transaction: commit or abort, a key and a value. */
public class TransactionalProducer {
    public static void main(String[] arguments) throws Exception {
        Map<String, Object> options =
            Map.of("bootstrap.servers", arguments[0], "transactional.id", arguments[1], "compression.type", "zstd");
        try (var producer = new KafkaProducer<>(options, new StringSerializer(), new StringSerializer())) {
            producer.initTransactions();
            for (String line : new BufferedReader(new InputStreamReader(System.in)).lines().toList()) {
                String[] parts = line.split(" ", 3);
                producer.beginTransaction();
                producer.send(new ProducerRecord<>(arguments[1], parts[1], parts[2])).get();
                if (parts[0].equals("commit")) {
                    producer.commitTransaction();
                } else {
                    producer.abortTransaction();
                }
            }
        }
    }
}
