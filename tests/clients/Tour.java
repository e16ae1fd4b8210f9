// A user's program on the Java client. It reads a brief and prints what it saw.

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.File;
import java.math.BigDecimal;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Callable;
import java.util.function.Predicate;
import saddled.client.ApiClient;
import saddled.client.ApiException;
import saddled.client.api.*;
import saddled.client.model.*;

public class Tour {
  static final BigDecimal WAIT = BigDecimal.valueOf(30);
  static final ObjectMapper JSON = ApiClient.createDefaultObjectMapper();
  static JobsApi jobs;

  static SolveRequest game(Matrix matrix, int dim) {
    var player = new Variable().dim(dim).domain(new Domain(new SimplexDomain().type(SimplexDomain.TypeEnum.SIMPLEX)));
    var coupling = new BilinearCoupling().type(BilinearCoupling.TypeEnum.BILINEAR).matrix(matrix);
    coupling.rows(BilinearCoupling.RowsEnum.X);
    return new SolveRequest().problem(new Problem().x(player).y(player).addCouplingItem(new Coupling(coupling)));
  }

  static Job poll(Job job, Predicate<Job> until) throws Exception {
    while (!until.test(job)) {
      Thread.sleep(50);
      job = jobs.getJob(job.getId(), null);
    }
    return job;
  }

  static ErrorDocument refusal(Callable<?> call) throws Exception {
    try {
      call.call();
    } catch (ApiException error) {
      return JSON.readValue(error.getResponseBody(), ErrorDocument.class);
    }
    throw new AssertionError("it was not refused");
  }

  static ApiClient connect(String url) {
    var client = new ApiClient();
    client.updateBaseUri(url);
    return client;
  }

  /** Minimises (x - 3)² + x y - y² / 2, of which the service never sees the first term. */
  static Job withOracles(OraclesApi oracles, SolveRequest request) throws Exception {
    var job = jobs.submitJob(request, null, null);
    while (job.getFinishedAt() == null) {
      for (var query = oracles.getQuery(job.getId(), WAIT); query != null; ) {
        double miss = query.getX().get(0) - 3;
        var value = List.of(query.getOracle().equals("grad_f") ? 2 * miss : miss * miss);
        query = oracles.answerQuery(job.getId(), new OracleAnswer().number(query.getNumber()).value(value), WAIT);
      }
      job = jobs.getJob(job.getId(), null);
    }
    return job;
  }

  public static void main(String[] arguments) throws Exception {
    JsonNode brief = JSON.readTree(System.in);
    String url = brief.get("url").asText(), key = brief.get("key").asText();
    var client = connect(url).setRequestInterceptor(request -> request.header("Authorization", "Bearer " + key));
    jobs = new JobsApi(client);
    Map<String, Object> seen = new HashMap<>();

    var payoffs = List.of(List.of(1.0, 2.0), List.of(3.0, 1.0));
    var dense = new Matrix(new DenseMatrix().format(DenseMatrix.FormatEnum.DENSE).values(payoffs));
    seen.put("solved", poll(jobs.submitJob(game(dense, 2).name("café"), null, null), job -> job.getFinishedAt() != null));
    var twice = game(dense, 2);
    seen.put("repeats", List.of(jobs.submitJob(twice, WAIT, "java").getId(), jobs.submitJob(twice, WAIT, "java").getId()));

    var stored = new MatricesApi(client).uploadMatrix(new File(brief.get("file").asText()), null, null, null);
    var uploaded = new Matrix(new UploadedMatrix().format(UploadedMatrix.FormatEnum.UPLOAD).id(stored.getId()));
    var endless = game(uploaded, 300).options(JSON.treeToValue(brief.get("endless"), Options.class));
    var running =
        poll(jobs.submitJob(endless, null, null), job -> job.getProgress() != null && job.getProgress().getError() != null);
    seen.put("stored", stored);
    seen.put("running", running);
    seen.put("cancelled", poll(jobs.cancelJob(running.getId()), job -> job.getFinishedAt() != null));

    var model = new Model()
        .putMinimizeItem("X", new ModelVariable().shape(List.of(2, 2)))
        .putMinimizeItem("v", new ModelVariable().shape(List.of(2)))
        .putMinimizeItem("t", new ModelVariable())
        .data(Map.of("A", new int[][] {{1, 2}, {3, 4}}, "b", List.of(5, 6), "c", 7))
        .objective("sum_squares(X - A) + sum_squares(v - b) + square(t - c)")
        .addSubjectToItem("t <= 6");
    seen.put("model", jobs.submitJob(new SolveRequest().model(model), WAIT, null));
    seen.put("file", jobs.submitFile(new File("workshop.lp"), WAIT, null, null, null, null, null));
    seen.put("oracles", withOracles(new OraclesApi(client), JSON.treeToValue(brief.get("opaque"), SolveRequest.class)));
    seen.put("trace", jobs.getTrace(running.getId()));
    seen.put("page", jobs.listJobs(JobState.CANCELLED, null, 1, null));
    seen.put("methods", new ServiceApi(client).listMethods());
    seen.put("refused", refusal(() -> jobs.submitJob(game(dense, 3), null, null)));
    seen.put("keyless", refusal(() -> new JobsApi(connect(url)).listJobs(null, null, null, null)));
    jobs.deleteJob(running.getId());
    seen.put("gone", refusal(() -> jobs.getJob(running.getId(), null)));
    seen.put("requests", JSON.treeToValue(brief.get("requests"), SolveRequest[].class));
    JSON.writeValue(System.out, seen);
  }
}
