package tildev2;

import java.io.IOException;
import java.lang.ref.WeakReference;
import java.nio.ByteBuffer;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.atomic.AtomicReference;
import org.apache.lucene.index.NumericDocValues;
import org.apache.lucene.index.PostingsEnum;
import org.apache.lucene.index.SegmentReader;
import org.apache.lucene.index.Term;
import org.apache.lucene.index.Terms;
import org.apache.lucene.index.TermsEnum;
import org.apache.lucene.search.DocIdSetIterator;
import org.apache.lucene.util.Bits;
import org.apache.lucene.util.FixedBitSet;

/** One Lucene segment as a searcher sees it. */
final class Leaf {
  // Norms never change, so the searchers of several commits share them, and a refresh loads only what is new.
  private static final Map<ByteBuffer, WeakReference<AtomicReference<byte[]>>> SHARED = new HashMap<>();

  final SegmentReader reader;
  final int firstRow;
  private final Terms terms;
  private final AtomicReference<byte[]> norms;

  Leaf(SegmentReader reader, int firstRow) throws IOException {
    this.reader = reader;
    this.firstRow = firstRow;
    terms = reader.terms(Common.CONTENTS);
    norms = shared(ByteBuffer.wrap(reader.getSegmentInfo().info.getId()));
  }

  private static synchronized AtomicReference<byte[]> shared(ByteBuffer segmentId) {
    SHARED.values().removeIf(reference -> reference.refersTo(null));
    AtomicReference<byte[]> found = SHARED.containsKey(segmentId) ? SHARED.get(segmentId).get() : null;
    if (found == null) {
      SHARED.put(segmentId, new WeakReference<>(found = new AtomicReference<>()));
    }
    return found;
  }

  TermsEnum cursor() throws IOException {
    return terms == null ? TermsEnum.EMPTY : terms.iterator();
  }

  boolean overlaps(int start, int end) {
    return firstRow < end && start < firstRow + reader.maxDoc();
  }

  byte[] norms() throws IOException {
    if (norms.get() == null) {
      byte[] loaded = new byte[reader.maxDoc()];
      NumericDocValues values = reader.getNormValues(Common.CONTENTS);
      while (values.nextDoc() != DocIdSetIterator.NO_MORE_DOCS) {
        loaded[values.docID()] = (byte) values.longValue();
      }
      norms.set(loaded);
    }
    return norms.get();
  }

  /** The first live document with a term, or -1. */
  int find(Term term) throws IOException {
    PostingsEnum postings = reader.postings(term, PostingsEnum.NONE);
    Bits live = reader.getLiveDocs();
    while (postings != null && postings.nextDoc() != DocIdSetIterator.NO_MORE_DOCS) {
      if (live == null || live.get(postings.docID())) {
        return postings.docID();
      }
    }
    return -1;
  }

  /** Set the bits of the documents with a term, counted from the start of a range. */
  void mark(Term term, int start, int end, FixedBitSet documents) throws IOException {
    PostingsEnum postings = overlaps(start, end) ? reader.postings(term, PostingsEnum.NONE) : null;
    if (postings != null) {
      for (int at = postings.advance(Math.max(start - firstRow, 0)); at < end - firstRow; at = postings.nextDoc()) {
        documents.set(firstRow + at - start);
      }
    }
  }
}
