import java.util.concurrent.Callable;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.Executors;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.TimeUnit;

/** Prints how long each of Java's waits takes when it is given a number of seconds. */
public class Waits {
  static void timed(String name, Callable<?> wait) throws Exception {
    long start = System.nanoTime();
    wait.call();
    System.out.println(name + " " + TimeUnit.NANOSECONDS.toSeconds(System.nanoTime() - start));
  }

  public static void main(String[] args) throws Exception {
    long millis = Long.parseLong(args[0]) * 1000;
    TimeUnit unit = TimeUnit.MILLISECONDS;
    timed("sleep", () -> {
      Thread.sleep(millis);
      return null;
    });
    timed("wait", () -> {
      synchronized (args) {
        args.wait(millis);
      }
      return null;
    });
    timed("latch", () -> new CountDownLatch(1).await(millis, unit));
    timed("queue", () -> new LinkedBlockingQueue<>().poll(millis, unit));
    var executor = Executors.newScheduledThreadPool(1);
    timed("executor", () -> executor.schedule(() -> 1, millis, unit).get(2 * millis, unit));
    executor.shutdown();
  }
}
