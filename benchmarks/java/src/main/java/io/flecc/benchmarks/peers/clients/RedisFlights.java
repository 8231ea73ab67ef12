package io.flecc.benchmarks.peers.clients;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.util.List;
import java.util.Map;
import redis.clients.jedis.Jedis;

/** A hash for each flight, over one Jedis connection. A reservation is one script, sent by its digest. */
class RedisFlights implements Flights {
    private static final byte[] ONE = bytes("1");
    private static final byte[] SEATS = bytes("seats");
    private static final byte[] FREE = bytes("free");
    private static final String RESERVE = """
            if tonumber(redis.call('HGET', KEYS[1], 'free')) < tonumber(ARGV[1]) then
                return redis.error_reply('sold out')
            end
            return redis.call('HINCRBY', KEYS[1], 'free', '-' .. ARGV[1])
            """;

    final Jedis redis;
    private final byte[][] keys;
    private final byte[] reserveDigest;

    RedisFlights(int port, String table) {
        redis = new Jedis(HOST, port);
        keys = Flights.keys(flight -> bytes(table + ":" + flight), byte[][]::new);
        reserveDigest = redis.scriptLoad(bytes(RESERVE));
    }

    static byte[] bytes(Object value) {
        return value.toString().getBytes(UTF_8);
    }

    private static long number(byte[] digits) {
        return Long.parseLong(new String(digits, UTF_8));
    }

    @Override
    public Flight read(int flight) {
        List<byte[]> fields = redis.hmget(keys[flight], SEATS, FREE);
        return new Flight(number(fields.get(0)), number(fields.get(1)));
    }

    @Override
    public void write(int flight, Flight value) {
        redis.hset(keys[flight], Map.of(SEATS, bytes(value.seats()), FREE, bytes(value.free())));
    }

    @Override
    public void reserve(int flight) {
        redis.evalsha(reserveDigest, 1, keys[flight], ONE);
    }

    @Override
    public void close() {
        redis.close();
    }
}
