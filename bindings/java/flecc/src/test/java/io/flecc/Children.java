package io.flecc;

/** The programs that {@link LibraryTest} runs in JVMs, and class loaders, of their own. */
public final class Children {
    private Children() {}

    public static void main(String[] arguments) throws Exception {
        try {
            System.out.println(work(arguments[0].equals("close")));
        } catch (UnsatisfiedLinkError refused) {
            System.out.println(refused.getMessage());
        }
        if (arguments[0].equals("wait")) {
            System.in.read();
        }
    }

    /** Uses every kind of native thread, and has each call into Java. */
    public static String work(boolean close) {
        Directory directory = Directory.temporary();
        Owner<Ledger> owner = directory.host("own", ComponentSpec.of("stock", KeyType.INTEGER), new Ledger());
        FleccClient client = FleccClient.connect(directory.listen(0));
        FleccMap<Long, Long> map = client.map("own", "stock", Long.class, Long.class);
        map.put(1L, 40L);
        owner.update(PropertySet.all("stock"), ledger -> ledger.stock.merge(1L, 2L, Long::sum));
        map.pushAsync().join();
        String result = "read " + map.get(1L);
        if (close) {
            client.close();
            directory.close();
        }
        return result;
    }
}
