import java.net.Proxy;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;

/** Prints a URL's body, through blocking sockets ("url") or a selector thread ("client"). */
class Fetch {
  public static void main(String[] arguments) throws Exception {
    URI uri = URI.create(arguments[1]);
    if (arguments[0].equals("url")) {
      uri.toURL().openConnection(Proxy.NO_PROXY).getInputStream().transferTo(System.out);
    } else {
      HttpRequest request = HttpRequest.newBuilder(uri).build();
      HttpClient.newHttpClient()
          .send(request, HttpResponse.BodyHandlers.ofInputStream())
          .body()
          .transferTo(System.out);
    }
    System.out.flush();
  }
}
