package tildev2;

import java.io.IOException;
import java.lang.invoke.MethodHandles;
import java.lang.invoke.VarHandle;
import java.nio.ByteOrder;
import java.util.Arrays;
import java.util.List;
import java.util.function.Function;
import org.apache.lucene.index.PostingsEnum;
import org.apache.lucene.index.TermsEnum;
import org.apache.lucene.search.TermStatistics;
import org.apache.lucene.search.similarities.Similarity.SimScorer;
import org.apache.lucene.util.Bits;
import org.apache.lucene.util.BytesRef;

/**
 * Some terms' live postings in a range of documents. First comes an int64 for each term, which says where its list
 * starts, and then the lists in the form that store/decoded_lists.py describes.
 */
final class DecodedLists {
  private static final int END_MARKS = 4, IMPACT_BITS = 12;
  private static final int DENSE_FROM = 8; // a list with one document in so many is quicker to add up with its zeros
  private static final VarHandle INTS = MethodHandles.byteArrayViewVarHandle(int[].class, ByteOrder.LITTLE_ENDIAN);
  private static final VarHandle SHORTS = MethodHandles.byteArrayViewVarHandle(short[].class, ByteOrder.LITTLE_ENDIAN);

  private final List<Leaf> leaves;
  private final int start, end, entrySize;
  private final TermsEnum[] cursors;
  private final PostingsEnum[] postings;
  private byte[] bytes = new byte[0];
  private int at, largest;

  DecodedLists(List<Leaf> leaves, int start, int end, boolean wide) throws IOException {
    this.leaves = leaves;
    this.start = start;
    this.end = end;
    entrySize = wide ? 8 : 4;
    cursors = new TermsEnum[leaves.size()];
    postings = new PostingsEnum[leaves.size()];
    for (int n = 0; n < cursors.length; n++) {
      cursors[n] = leaves.get(n).cursor();
    }
  }

  /** A posting's value is its frequency, unless there are {@code scorers}. They get the statistics of all segments. */
  byte[] of(List<BytesRef> terms, Function<TermStatistics, SimScorer> scorers) throws IOException {
    at = 8 * terms.size();
    for (int n = 0; n < terms.size(); n++) {
      int first = at;
      addList(terms.get(n), scorers);
      INTS.set(bytes, 8 * n, first);
    }
    return at == bytes.length ? bytes : Arrays.copyOf(bytes, at);
  }

  private void addList(BytesRef term, Function<TermStatistics, SimScorer> scorers) throws IOException {
    boolean[] hasTerm = new boolean[cursors.length];
    long documents = 0, occurrences = 0;
    for (int n = 0; n < cursors.length; n++) {
      hasTerm[n] = cursors[n].seekExact(term);
      documents += hasTerm[n] ? cursors[n].docFreq() : 0;
      occurrences += hasTerm[n] ? cursors[n].totalTermFreq() : 0;
    }
    int first = at, needed = at + (1 + (int) Math.min(documents, end - start) + END_MARKS) * entrySize;
    reserve(needed);
    SimScorer scorer =
        scorers == null || documents == 0 ? null : scorers.apply(new TermStatistics(term, documents, occurrences));
    at += entrySize;
    largest = 0;
    for (int n = 0; n < cursors.length; n++) {
      if (hasTerm[n] && leaves.get(n).overlaps(start, end)) {
        postings[n] = cursors[n].postings(postings[n], PostingsEnum.FREQS);
        addPostings(leaves.get(n), postings[n], scorer);
      }
    }
    if (entrySize == 4 && (at - first - entrySize) / entrySize > (end - start) / DENSE_FROM) {
      INTS.set(bytes, first, 1 << IMPACT_BITS | largest);
      makeDense(first + entrySize);
    } else {
      INTS.set(bytes, first, largest);
      Arrays.fill(bytes, at, at + END_MARKS * entrySize, (byte) -1);
      at += END_MARKS * entrySize;
    }
  }

  private void reserve(int needed) {
    bytes = needed <= bytes.length ? bytes : Arrays.copyOf(bytes, Math.max(needed, 2 * bytes.length));
  }

  /** Replace the narrow postings from {@code first} on by an int16 for each document of the range. */
  private void makeDense(int first) {
    byte[] postings = Arrays.copyOfRange(bytes, first, at);
    at = first + 2 * (end - start);
    reserve(at);
    Arrays.fill(bytes, first, at, (byte) 0);
    for (int n = 0; n < postings.length; n += entrySize) {
      int posting = (int) INTS.get(postings, n);
      SHORTS.set(bytes, first + 2 * (posting >>> IMPACT_BITS), (short) (posting & (1 << IMPACT_BITS) - 1));
    }
  }

  private void addPostings(Leaf leaf, PostingsEnum postings, SimScorer scorer) throws IOException {
    int shift = leaf.firstRow - start, last = Math.min(end - leaf.firstRow, leaf.reader.maxDoc());
    Bits live = leaf.reader.getLiveDocs();
    byte[] norms = scorer == null ? null : leaf.norms();
    int document = shift < 0 ? postings.advance(-shift) : postings.nextDoc();
    for (; document < last; document = postings.nextDoc()) {
      if (live == null || live.get(document)) {
        int value = postings.freq();
        if (entrySize == 4) {
          INTS.set(bytes, at, (document + shift) << IMPACT_BITS | value);
        } else { // positive floats order as their bits do
          value = Math.max(Float.floatToRawIntBits(scorer == null ? value : scorer.score(value, norms[document])), 1);
          INTS.set(bytes, at, value);
          INTS.set(bytes, at + 4, document + shift);
        }
        largest = Math.max(largest, value);
        at += entrySize;
      }
    }
  }
}
