import java.util.concurrent.Callable;
import java.util.concurrent.CyclicBarrier;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.LongAdder;
import java.util.Collections;

/** Java's LongAdder. Arguments: threads and rounds. Prints each round's ns for one increment. */
public final class Adder {
    private static final int OPERATIONS = 4_000_000;
    /** Rounds that let the JIT compile the loop and the adder spread its cells. */
    private static final int WARMUP = 10;
    private static final LongAdder ADDER = new LongAdder();

    private static long increments() {
        long start = System.nanoTime();
        for (int i = 0; i < OPERATIONS; i++) {
            ADDER.increment();
        }
        return System.nanoTime() - start;
    }

    public static void main(String[] arguments) throws Exception {
        int threads = Integer.parseInt(arguments[0]);
        int rounds = Integer.parseInt(arguments[1]);
        ExecutorService pool = Executors.newFixedThreadPool(threads);
        CyclicBarrier together = new CyclicBarrier(threads);
        Callable<Long> task = () -> {
            together.await();
            return increments();
        };
        try {
            for (int round = -WARMUP; round < rounds; round++) {
                long total = 0;
                for (Future<Long> time : pool.invokeAll(Collections.nCopies(threads, task))) {
                    total += time.get();
                }
                if (ADDER.sumThenReset() != (long) threads * OPERATIONS) {
                    throw new IllegalStateException("wrong final value");
                }
                if (round >= 0) {
                    System.out.println((double) total / threads / OPERATIONS);
                }
            }
        } finally {
            pool.shutdown();
        }
    }
}
