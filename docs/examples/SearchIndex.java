import io.anserini.search.ScoredDoc;
import io.anserini.search.SimpleImpactSearcher;
import java.nio.file.Files;
import java.nio.file.Path;
import java.text.Normalizer;
import java.util.*;
import java.util.regex.*;

/** Searches a TILDEv2 index with Anserini alone: {@code SearchIndex INDEX QUERY}. For uncased BERT vocabularies. */
public class SearchIndex {
  private static final String ALONE = "\\p{P}\\p{Punct}\\p{IsHan}"; // BERT makes each of these a word
  private static final Pattern WORD = Pattern.compile("[" + ALONE + "]|[^\\s\\p{Z}" + ALONE + "]+");

  public static void main(String[] arguments) throws Exception {
    Set<String> vocabulary = new HashSet<>(Files.readAllLines(Path.of(arguments[0], "tildev2", "vocab.txt")));
    String text = Normalizer.normalize(arguments[1].toLowerCase(Locale.ROOT), Normalizer.Form.NFD);
    // Stop words need no list: the index has no postings for them.
    Map<String, Integer> query = new HashMap<>();
    for (Matcher words = WORD.matcher(text.replaceAll("[\\p{Mn}\\p{Cf}]", "")); words.find(); ) {
      pieces(words.group(), vocabulary).forEach(piece -> query.merge(piece, 1, Integer::sum));
    }
    try (SimpleImpactSearcher searcher = new SimpleImpactSearcher(arguments[0])) {
      for (ScoredDoc hit : searcher.search(query, 10)) {
        System.out.println(hit.docid + "\t" + Math.round(hit.score)); // rounding undoes Anserini's nudge to ties
      }
    }
  }

  /** WordPiece: the longest known piece first. A word that cannot be covered gives nothing. */
  private static List<String> pieces(String word, Set<String> vocabulary) {
    List<String> pieces = new ArrayList<>();
    for (int start = 0, end; start < word.length(); start = end) {
      String prefix = start == 0 ? "" : "##";
      for (end = word.length(); !vocabulary.contains(prefix + word.substring(start, end)); end--) {
        if (end == start + 1) {
          return List.of();
        }
      }
      pieces.add(prefix + word.substring(start, end));
    }
    return pieces;
  }
}
